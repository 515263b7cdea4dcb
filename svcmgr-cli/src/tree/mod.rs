//! An image's files, each kind read when it is first needed, and the changes that mend them.

pub mod cures;
mod file_labels;
mod files;
mod label_cure;
mod linker;
mod manifests;
#[cfg(not(target_os = "android"))]
mod oracle;
mod policy;
mod programs;
mod providers;
mod registry;
mod services;
mod summary;

pub use files::{is_vendors, Skus, Tree};
pub use label_cure::LabelCure;
pub use linker::Linking;
pub use manifests::{Declaration, Manifests};
#[cfg(not(target_os = "android"))]
pub use oracle::Oracle;
pub use policy::{Policy, Type};
pub use programs::{interface_of, is_in_vendor, Presence};
pub use providers::{
    bears_its_package, domains_with, providers, services_in, unstarted_server, Certainty, Provider,
};
pub use registry::Registry;
pub use summary::Summary;
