//! The Binder driver in user space. The library exists for the program and its fuzz target.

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
