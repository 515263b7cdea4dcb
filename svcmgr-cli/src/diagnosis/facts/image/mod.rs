//! An image's files, each kind read when it is first needed.
//!
//! `android-image` parses them. Here they are indexed for the questions that the checks ask, so
//! that a phone with hundreds of names is read once. An answer that the files do not give is `None`.

mod interfaces;
mod manifests;
mod parsed;
mod registry;
mod sepolicy;
mod services;
mod summary;

pub use interfaces::Interfaces;
pub use manifests::{names_instance, Declaration, Manifests};
pub use parsed::{is_vendors, ParsedImage};
pub use registry::Registry;
pub use sepolicy::{Policy, Type};
pub use summary::Summary;
