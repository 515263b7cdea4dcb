//! Packed images and APEXes, which `android-unpack` reads.

#[allow(deprecated)]
pub use android_unpack::without_cache_paths;
pub use android_unpack::{device_path, is_packed, partition_images, Contents, Unpacked};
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
