//! The Binder driver in user space. The library exists for the program and its fuzz target.

mod devices;
#[doc(hidden)]
pub mod driver;
mod exec;
mod filter;
mod join;
mod labels;
mod launch;
mod mechanism;
mod messages;
mod monitors;
mod namespace;
mod options;
mod process_access;
mod rendezvous;
mod supervisor;
#[allow(unsafe_code)]
mod sys;
mod trace;

pub use options::main;
