//! What an Android image says about services: where its partitions are, how its names are
//! labelled, what its manifests declare, and which protocol its libbinder speaks.
//!
//! It reads files and opens no Binder device. An image is the running system, or a tree on disk.

pub mod contexts;
mod detect;
mod elf;
mod image;
pub mod init;
mod layout;
mod libbinder;
mod properties;
pub mod sepolicy;
#[allow(unsafe_code)]
mod sys;
mod text_file;
pub mod vintf;

pub use detect::{built_for, detect, is_recovery, Detected, NEWER_THAN_KNOWN};
pub use image::Image;
#[doc(hidden)]
pub use libbinder::count_methods;
pub use text_file::{read_text, FileError};
