//! Android's Binder context manager, as a library. Use it to run the daemon inside a program of your
//! own, such as a test's fixture.
//!
//! [`run`] takes the daemon's command line, and returns only if it cannot start or its device fails.
//!
//! ```no_run
//! use clap::Parser;
//!
//! let options = servicemanager::Options::parse_from(["servicemanager", "--android", "14"]);
//! let status = servicemanager::run(&options);
//! ```
//!
//! The public modules come from `android-image` and `binder-ipc`. They are here too, because the
//! first release had them under these names.

// Each part uses only those after it: startup, server, manager, wire, tables, access, runtime, sys.
// docs/architecture.md has the map.

mod access;
mod manager;
mod runtime;
mod server;
mod startup;
#[allow(unsafe_code)]
mod sys;
mod tables;
mod wire;

pub use android_image::{contexts, vintf, FileError};
pub use binder_ipc::report;
pub use startup::{run, system_release, Options};
#[doc(hidden)]
pub use wire::decode_in_every_dialect;
