//! Android's Binder context manager.
//!
//! A request goes one way: `server` reads it from the `link`, `wire` decodes it for the caller's
//! dialect, `manager` applies `access` and the `registry`, and `wire` encodes the reply. The loop
//! has one thread and never makes a two-way call, so no client can hold it up.
//!
//! The public modules are those of `android-image` and `binder-ipc`, under their released names.

mod access;
mod clock;
mod descriptors;
mod history;
mod lazy;
mod link;
mod listeners;
mod logging;
mod manager;
mod manifests;
mod name;
mod options;
mod platform;
mod quota;
mod references;
mod registry;
mod server;
mod starter;
mod startup;
#[allow(unsafe_code)]
mod sys;
mod wire;

pub use android_image::{contexts, vintf, FileError};
pub use binder_ipc::report;
pub use options::Options;
pub use startup::{run, system_release};
#[doc(hidden)]
pub use wire::decode_in_every_dialect;
