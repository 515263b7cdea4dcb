//! The Binder driver in user space. The library exists for the program and its fuzz target.

mod agent;
#[doc(hidden)]
pub mod driver;
mod filter;
mod launch;
mod options;
mod rendezvous;
mod supervisor;
#[allow(unsafe_code)]
mod sys;
mod trace;

pub use options::main;
