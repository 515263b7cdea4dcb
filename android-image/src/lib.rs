//! Reads what an Android image says about its services. That is where its partitions are, how its
//! names are labelled, what its manifests declare, and which protocol its libbinder speaks.
//!
//! An [`Image`] is the running system or a directory. On a Linux host it may also be packed, such as
//! a zip with a super image in it. This crate only reads files, and opens no Binder device.
//!
//! This prints each HAL that an image declares, with its SELinux label:
//!
//! ```no_run
//! use android_image::{contexts::Contexts, detect, vintf::Declarations, Contents, Image};
//! use binder_ipc::dialect::Partition;
//!
//! let image = Image::open("factory.zip".as_ref(), Contents::Configuration)?;
//! let detected = detect(&image, Partition::System).ok_or("its release is not known")?;
//! let dialect = detected.protocol.dialect();
//! let contexts = Contexts::of(&[], &image, dialect);
//! for instance in Declarations::of(&image, dialect).instances() {
//!     println!("{} {:?}", instance.name, contexts.context(&instance.name));
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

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
