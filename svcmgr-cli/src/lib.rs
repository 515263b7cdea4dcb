//! The code of `svcmgr`. It is a library for the sake of that program, its tests and its fuzz
//! targets. Nothing in it is a promise, and any release may change it.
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
