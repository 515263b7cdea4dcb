//! On a device nothing packed is read. This is the twin of `host.rs`.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

pub const IS_READ: bool = false;
const NOT_HERE: &str = "packed images are read only on a Linux host";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Contents {
    #[default]
    Configuration,
    Programs,
}

/// There never is one.
#[derive(Debug)]
pub struct Unpacked {
    pub root: PathBuf,
    pub notes: Vec<String>,
    _never: std::convert::Infallible,
}

pub fn is_packed(_: &Path) -> bool {
    false
}

pub fn partition_images(_: &Path) -> Vec<(PathBuf, Option<&'static str>)> {
    Vec::new()
}

pub fn device_path(_: &Path) -> Option<PathBuf> {
    None
}

#[deprecated(note = "errors and labels now have the path on the device")]
pub fn without_cache_paths(text: &str) -> Cow<'_, str> {
    text.into()
}

pub fn unpack(_: &Path, _: Contents) -> Result<Unpacked, String> {
    Err(NOT_HERE.into())
}

pub fn apex_manifest(_: &Path) -> Result<Option<Vec<u8>>, String> {
    Err(NOT_HERE.into())
}

pub fn unpack_apex(_: &Path, _: &str, _: Contents) -> Result<Unpacked, String> {
    Err(NOT_HERE.into())
}
