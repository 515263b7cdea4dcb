//! System properties: the running system's, or those in an image's files.

use crate::text_file;
use foldhash::HashMap;
use std::path::PathBuf;

/// In the order in which init loads them. A later file overrides an earlier one.
pub const FILES: [&str; 12] = [
    "default.prop",
    "prop.default",
    "system/etc/prop.default",
    "system/build.prop",
    "system_ext/build.prop",
    "system_ext/etc/build.prop",
    "vendor/default.prop",
    "vendor/build.prop",
    "odm/build.prop",
    "odm/etc/build.prop",
    "product/build.prop",
    "product/etc/build.prop",
];

#[cfg(target_os = "android")]
pub use crate::sys::bionic::property as live;

#[cfg(not(target_os = "android"))]
pub fn live(_name: &str) -> Option<String> {
    None
}

/// Files that are absent or unreadable set nothing, as for init.
pub fn read(files: impl Iterator<Item = PathBuf>) -> HashMap<String, String> {
    let mut properties = HashMap::default();
    for bytes in files.filter_map(|file| text_file::read(&file).ok()) {
        for line in text_file::decode(&bytes).lines() {
            if let Some((name, value)) = line.split_once('=') {
                properties.insert(name.trim().into(), value.trim().into());
            }
        }
    }
    properties
}
