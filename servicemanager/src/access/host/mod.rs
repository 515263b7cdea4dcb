//! Access control for Linux hosts, from files that SIGHUP reloads. None of it is built for Android.

mod grants;
mod options;
mod policy_file;
mod reload;
mod rules;
mod rules_format;

pub use options::HostOptions;
pub use rules::Rules;
