//! What is known. A [`SystemEvidence`] gathers that for the whole system, from a daemon, logs and files or
//! from any of them alone, and a [`ServiceEvidence`] for one name.

mod daemon;
mod service;
mod system;

pub use daemon::{Daemon, LiveDaemon};
pub use service::{Refused, ServiceEvidence};
pub use system::{overview_from_files, Sources, SystemEvidence};
