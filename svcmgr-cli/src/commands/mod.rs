//! One module for each command, or small family of them.
//!
//! Only this part knows clap. A command turns its arguments into plain values, asks the parts below
//! for an answer, and prints that as text or as JSON. It returns a verdict, which is the exit status.
//! An error is printed once, in `dispatch`, and is the verdict that we could not tell.

mod call;
mod can;
mod cmd;
mod completions;
mod declared;
mod dispatch;
mod doctor;
mod dump;
mod file_errors;
mod global;
mod image_options;
mod info;
mod interface_options;
mod introspect;
mod label;
mod level;
mod lint;
mod list;
mod literal_values;
mod monitor;
mod not_found;
mod options;
mod running;
mod serve;
mod servers;
mod stats;
mod values;
mod wait;
mod watch;
mod why;

pub use dispatch::{main, transcript};
