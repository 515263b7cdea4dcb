//! Link 1: the policy, the contexts files and the manifests load.
//!
//! This link is the same for every name, so it is examined once. Each name then takes those of its
//! errors that are in its way. A file that we cannot open is no fault of the image: it is listed
//! apart, and makes the link unknown.

mod contexts;
mod loading;
mod manifests;
mod outcome;
mod policy;

pub(super) use contexts::rejected_label_of;
pub use loading::Loading;
pub use manifests::void_manifest;
pub(super) use policy::PolicyNotLoaded;
