//! One module for each command, or small family of them.

mod absent;
mod answer;
mod call;
mod call_by_name;
mod can;
mod cmd;
mod dispatch;
mod doctor;
mod dump;
mod files;
mod info;
mod introspect;
mod lint;
mod list;
mod monitor;
mod options;
mod serve;
mod shield;
mod stats;
mod values;
mod wait;
mod watch;
mod why;

pub use dispatch::run;
pub use options::Options;
