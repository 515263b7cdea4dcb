//! An image's files, each kind read when it is first needed, and the changes that mend them.

#[cfg(not(target_os = "android"))]
mod access_query;
mod file_labels;
pub mod fixes;
mod label_fix;
mod linker;
mod manifests;
mod parsed;
mod programs;
mod providers;
mod registry;
mod sepolicy;
mod services;
mod summary;

#[cfg(not(target_os = "android"))]
pub use access_query::AccessQuery;
pub use label_fix::LabelFix;
pub use linker::Linking;
pub use manifests::{Declaration, Manifests};
pub use parsed::{is_vendors, ParsedImage, Skus};
pub use programs::{interface_of, is_in_vendor, Presence};
pub use providers::{
    bears_its_package, domains_with, providers, services_in, unstarted_server, Certainty, Provider,
};
pub use registry::Registry;
pub use sepolicy::{Policy, Type};
pub use summary::Summary;
