//! Talking to a service manager and its services.
//!
//! The driver has no timeouts, so every call goes through a `Bus`, which gives up on it in time. A
//! `Manager` is the daemon at handle 0, in whichever protocol it speaks: ours says which, and any other
//! is probed with calls that change nothing. A `Callee` is a service that a manager has handed us.

pub mod bus;
pub mod callee;
pub mod daemon_image;
pub mod driver;
pub mod manager;
pub mod nodes;
mod probe;
pub mod processes;
pub mod shim;
pub mod state;
