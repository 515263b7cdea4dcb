//! The Binder driver in user space, as the program `binder-shim`.
//!
//! The library exists for that program and its fuzz target. It offers only [`main`], which reads the
//! process's command line. To give a test its own Binder devices, run the program:
//!
//! ```no_run
//! let mut shim = std::process::Command::new("binder-shim");
//! let status = shim.args(["run", "--end-all", "--", "./my-test"]).status()?;
//! assert!(status.success());
//! # Ok::<(), std::io::Error>(())
//! ```

mod boot;
mod crash;
mod devices;
#[doc(hidden)]
pub mod driver;
mod exec;
mod filter;
mod join;
mod labels;
mod launch;
mod machine;
mod mechanism;
mod messages;
mod monitors;
mod namespace;
mod options;
mod parent;
mod process_access;
mod rendezvous;
mod supervisor;
#[allow(unsafe_code)]
mod sys;
mod trace;
mod world;

pub use options::main;
