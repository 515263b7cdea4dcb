//! Talking to a service manager and its services.

pub mod bus;
pub mod callee;
pub mod manager;
pub mod nodes;
mod probe;
pub mod processes;
pub mod state;
