//! Android's Binder context manager. `docs/architecture.md` has the map.
//!
//! Each part stands only on those below it: `startup`, `server`, `manager`, `wire`, `tables`,
//! `access`, `runtime`, `sys`.
//!
//! The public modules are those of `android-image` and `binder-ipc`, under their released names.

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
