//! Unpacks what is needed of an Android image into a cache, laid out as on the device.
//!
//! This crate serves `android-image` on Linux hosts, and is no interface for other programs.
//! `docs/images.md` has the forms that it takes, and its limits.

mod apex;
mod archive;
mod bytes;
mod cache;
mod confined;
mod contents;
mod destination;
mod erofs;
mod ext4;
mod file_system;
mod kind;
mod limits;
mod partitions;
mod progress;
mod sparse;
mod super_image;
#[allow(unsafe_code)]
mod sys;
mod tree_in_zip;
mod unpack;

pub use apex::{apex_manifest, unpack_apex};
#[allow(deprecated)]
pub use cache::without_cache_paths;
pub use cache::{cache_directory, device_path, Unpacked};
pub use contents::Contents;
pub use unpack::{fuzz_layouts, is_packed, partition_images, unpack};
