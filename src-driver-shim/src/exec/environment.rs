//! The variables that the program starts with.

use super::program::PATH;
use crate::labels;
use android_image::{init, Image};
use std::collections::BTreeMap;
use std::ffi::OsString;

const FROM_THE_HOST: [&str; 4] = ["BINDER_SHIM", labels::VARIABLE, "TERM", "ANDROID_LOG_TAGS"];
/// An image of one partition has no file to say so.
const USUAL: [(&str, &str); 4] = [
    ("ANDROID_ROOT", "/system"),
    ("ANDROID_DATA", "/data"),
    ("ASEC_MOUNTPOINT", "/mnt/asec"),
    ("TMPDIR", "/data/local/tmp"),
];

/// What init exports to every process, and then what the user has given.
pub fn of(image: &Image, given: &[(String, String)]) -> BTreeMap<String, OsString> {
    let mut variables = BTreeMap::from(USUAL.map(|(name, value)| (name.into(), value.into())));
    variables.insert("PATH".into(), PATH.join(":").into());
    variables
        .extend(init::environment(image).into_iter().map(|(name, value)| (name, value.into())));
    for name in FROM_THE_HOST {
        variables.extend(std::env::var_os(name).map(|value| (name.into(), value)));
    }
    variables.extend(given.iter().map(|(name, value)| (name.clone(), value.into())));
    variables
}
