//! The backtrace of a program that has crashed under `exec`.
//!
//! The preload's signal handler runs this program as its child, as Android runs `crash_dump`. We
//! share its root directory, so the paths in its memory map lead to its libraries. Its memory is our
//! standard input, since only a process itself may always open that.

mod library;
mod report;

pub use report::{run, Arguments};
