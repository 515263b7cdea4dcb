//! The backtrace of a program that has crashed under `exec`.
//!
//! The preload's signal handler runs this program as its child, as Android runs `crash_dump`. We
//! share its root directory, so the paths in its memory map lead to its libraries. It has opened
//! its memory as our descriptor 0, and its memory map as our descriptor 1.

mod library;
mod report;

pub use report::{run, Arguments};
