//! The code of `svcmgr`. It is a library for the sake of that program, its tests and its fuzz
//! targets. Nothing in it is a promise, and any release may change it.
#![doc(hidden)]
#![forbid(unsafe_code)]

pub mod aidl;
mod chain;
pub mod client;
pub mod commands;
mod diagnosis;
mod doctor;
pub mod evidence;
mod global_options;
mod image;
mod lint;
mod log;
mod monitor;
mod pattern;
pub mod terminal;
mod verdict;
