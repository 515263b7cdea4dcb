//! What an Android image says about services: where its partitions are, how its names are
//! labelled, what its manifests declare, and which protocol its libbinder speaks.
//!
//! It reads files and opens no Binder device. An image is the running system, a directory, or on a
//! Linux host something packed, such as a zip with a super image in it.

mod apex;
pub mod contexts;
mod detect;
mod elf;
mod file_error;
mod image;
#[cfg(feature = "tools")]
pub mod init;
mod layout;
mod libbinder;
mod overlay;
mod packed;
mod properties;
mod recipe;
pub mod sepolicy;
#[allow(unsafe_code)]
mod sys;
mod text_file;
#[cfg(feature = "tools")]
#[doc(hidden)]
pub mod tools;
pub mod vintf;

#[doc(hidden)]
pub use apex::apex_name;
pub use apex::{Apex, Unread, UnreadApex};
#[doc(hidden)]
pub use detect::CODENAMES;
pub use detect::{built_for, detect, is_recovery, Detected, NEWER_THAN_KNOWN};
pub use elf::{imports, Needs};
pub use file_error::{FaultKind, FileError, Place};
pub use image::Image;
#[doc(hidden)]
pub use libbinder::count_methods;
#[allow(deprecated)]
pub use packed::without_cache_paths;
pub use packed::{is_packed, Contents};
#[doc(hidden)]
pub use recipe::Recipe;
pub use text_file::read_text;
