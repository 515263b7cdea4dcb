//! The system calls that need `unsafe`.

pub mod alarm;
mod calls;
pub mod mounts;
mod seccomp;

pub use calls::*;
pub use seccomp::{Answer, Listener, Slot, Trap};
