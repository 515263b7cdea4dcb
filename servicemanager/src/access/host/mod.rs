//! Access control for Linux hosts, from files that SIGHUP reloads. None of it is built for Android.

mod files;
mod grants;
mod policy_file;
mod reload;
mod rules;
mod rules_format;

pub use files::HostFiles;
pub use rules::Rules;
