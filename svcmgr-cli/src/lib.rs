//! The code of `svcmgr`, which lists, dumps and calls Binder services, and says why one is missing.
//!
//! It is a library for the sake of that program, its tests and its fuzz targets. Nothing in it is a
//! promise, and any release may change it. Other programs should run `svcmgr` and read its JSON:
//!
//! ```no_run
//! let output = std::process::Command::new("svcmgr").args(["list", "--json"]).output()?;
//! let services: serde_json::Value = serde_json::from_slice(&output.stdout)?;
//! println!("{}", services[0]["name"]);
//! # Ok::<(), std::io::Error>(())
//! ```
#![doc(hidden)]
#![forbid(unsafe_code)]

pub mod aidl;
pub mod client;
pub mod commands;
pub mod diagnosis;
mod global_options;
mod monitor;
mod pattern;
mod terminal;
mod verdict;
