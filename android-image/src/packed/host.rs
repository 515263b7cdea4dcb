//! Packed images and APEXes, which `android-unpack` reads.

pub use android_unpack::{is_packed, without_cache_paths, Contents, Unpacked};
use std::path::Path;

pub const IS_READ: bool = true;

pub fn unpack(path: &Path, contents: Contents) -> Result<Unpacked, String> {
    android_unpack::unpack(path, contents).map_err(|fault| format!("{fault:#}"))
}

pub fn apex_manifest(file: &Path) -> Result<Option<Vec<u8>>, String> {
    android_unpack::apex_manifest(file).map_err(|fault| format!("{fault:#}"))
}

pub fn unpack_apex(file: &Path, name: &str, contents: Contents) -> Result<Unpacked, String> {
    android_unpack::unpack_apex(file, name, contents).map_err(|fault| format!("{fault:#}"))
}
