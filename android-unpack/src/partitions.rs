//! Which partition some files are, and their place in the device's root directory.

use crate::destination::holds;
use anyhow::Result;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

/// A partition comes after any that can hold it.
pub const PARTITIONS: [&str; 5] = ["system", "system_ext", "product", "vendor", "odm"];
/// Large, and of no use to us.
const OTHERS: [&str; 9] = [
    "userdata",
    "cache",
    "metadata",
    "system_other",
    "system_dlkm",
    "vendor_dlkm",
    "odm_dlkm",
    "modem",
    "super_empty",
];

/// `IMAGES/Vendor_a.raw.img` gives `vendor`.
pub fn stem(name: &str) -> String {
    let name = name.rsplit(['/', '\\']).next().unwrap_or(name).to_ascii_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    stem.strip_suffix("_a").or(stem.strip_suffix("_b")).unwrap_or(stem).into()
}

pub fn by_name(name: &str) -> Option<&'static str> {
    let stem = stem(name);
    PARTITIONS.into_iter().find(|partition| *partition == stem)
}

pub fn is_of_no_use(name: &str) -> bool {
    OTHERS.contains(&stem(name).as_str())
}

/// Whether the name says that the image is not whole without this file.
pub fn is_vital(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_image = [".img", ".dat", ".bin"].iter().any(|ending| name.contains(ending));
    let stem = stem(&name);
    is_image && (by_name(&name).is_some() || stem == "super" || stem == "payload")
}

fn text(root: &Path, file: &str) -> String {
    let mut bytes = Vec::new();
    if holds(root, file) {
        // What cannot be read says nothing.
        let _ = File::open(root.join(file)).and_then(|it| it.take(1 << 16).read_to_end(&mut bytes));
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// From Android 10 the system image is the device's root directory, with /system inside.
fn is_root_directory(files: &Path) -> bool {
    ["system/etc", "system/bin", "system/build.prop", "system/lib64"]
        .iter()
        .any(|path| holds(files, path))
}

/// By what the build always puts there.
pub fn by_content(files: &Path) -> Option<&'static str> {
    if is_root_directory(files) {
        return Some("system");
    }
    let has_policy = |partition: &&str| {
        let prefix = if *partition == "system" { "plat" } else { partition };
        let kinds = ["file_contexts", "service_contexts", "sepolicy.cil"];
        kinds.iter().any(|kind| holds(files, &format!("etc/selinux/{prefix}_{kind}")))
    };
    let properties = text(files, "build.prop") + "\n" + &text(files, "etc/build.prop");
    let stated =
        properties.lines().find_map(|line| line.strip_prefix("ro.")?.split_once(".build."));
    PARTITIONS.into_iter().find(has_policy).or_else(|| by_name(stated?.0))
}

/// The last resort, for an image that stands alone.
pub fn by_manifest(files: &Path) -> Option<&'static str> {
    let manifest = text(files, "etc/vintf/manifest.xml");
    let kinds = [("type=\"device\"", "vendor"), ("type=\"framework\"", "system")];
    kinds.into_iter().find(|(kind, _)| manifest.contains(kind)).map(|(_, partition)| partition)
}

/// Moves the files to their place under `root`. A partition displaces its mount point or link.
pub fn mount(partition: &str, files: &Path, root: &Path) -> Result<()> {
    if partition == "system" && is_root_directory(files) {
        return add_missing(files, root);
    }
    let place = root.join(partition);
    match place.symlink_metadata() {
        Ok(old) if old.is_dir() => fs::remove_dir_all(&place)?,
        Ok(_) => fs::remove_file(&place)?,
        Err(_) => {}
    }
    Ok(fs::rename(files, place)?)
}

/// Moves into `root` each entry of `files` that it lacks.
pub fn add_missing(files: &Path, root: &Path) -> Result<()> {
    for entry in files.read_dir()? {
        let entry = entry?;
        let place = root.join(entry.file_name());
        if place.symlink_metadata().is_err() {
            fs::rename(entry.path(), place)?;
        }
    }
    Ok(())
}
