//! The options that every command takes.

use binder_ipc::Release;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct GlobalOptions {
    pub device: PathBuf,
    /// The release to speak as, or to read an image as, in place of the one that is found.
    pub android: Option<Release>,
    pub json: bool,
    pub timeout: Option<Duration>,
}

impl GlobalOptions {
    pub fn call_timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(5))
    }
}
