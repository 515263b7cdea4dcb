//! Android's Binder context manager.
//!
//! A request goes one way: `server` reads it from the `link`, `wire` decodes it for the caller's
//! dialect, `manager` applies `access` and the `registry`, and `wire` encodes the reply. The loop
//! has one thread and never makes a two-way call, so no client can hold it up.
//!
//! The public modules are what `svcmgr` shares with the daemon.

mod access;
mod clock;
pub mod contexts;
mod descriptors;
mod history;
mod lazy;
mod link;
mod listeners;
mod logging;
mod manager;
mod name;
mod options;
mod platform;
mod quota;
mod references;
mod registry;
pub mod report;
mod server;
mod starter;
mod startup;
#[allow(unsafe_code)]
mod sys;
mod text_file;
pub mod vintf;
mod wire;

pub use options::Options;
pub use platform::system_release;
pub use startup::run;
pub use text_file::FileError;
#[doc(hidden)]
pub use wire::decode_in_every_dialect;
