//! Where log lines go, and how many a peer may cause. No write to a log blocks.

mod budget;
#[cfg_attr(target_os = "android", path = "logcat.rs")]
#[cfg_attr(not(target_os = "android"), path = "stderr.rs")]
mod sink;
mod tags;

pub use budget::{admit, throttled, Topic};
pub use sink::init;
pub use tags::AUDIT_TARGET;
