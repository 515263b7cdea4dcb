//! Unpacks an Android image into a cache, where each file is at its path on the device.
//!
//! It takes partition images, super images, zips and APEXes, and unpacks only the files that
//! [`Contents`] names. It exists for `android-image`, which other programs should use instead.
//! `docs/images.md` lists the forms that it takes, and its limits.
//!
//! ```no_run
//! use android_unpack::{unpack, Contents};
//!
//! let unpacked = unpack("vendor.img".as_ref(), Contents::Configuration)?;
//! let manifest = std::fs::read_to_string(unpacked.root.join("vendor/etc/vintf/manifest.xml"))?;
//! # Ok::<(), anyhow::Error>(())
//! ```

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
