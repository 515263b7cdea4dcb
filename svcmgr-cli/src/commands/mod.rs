//! One module for each command, or small family of them.

mod aidl_paths;
mod answer;
mod call;
mod call_by_name;
mod can;
mod cmd;
mod completions;
mod declared;
mod dispatch;
mod doctor;
mod dump;
mod file_errors;
mod global;
mod info;
mod introspect;
mod label;
mod level;
mod lint;
mod list;
mod literal_values;
mod monitor;
mod not_found;
mod options;
mod serve;
mod stats;
mod values;
mod wait;
mod watch;
mod why;

pub use dispatch::{main, transcript};
