//! The latest callers that spoke a format which is not served.

use crate::system::clock::Moment;
use binder_ipc::report::Stranger;
use binder_ipc::Pid;
use std::collections::VecDeque;

const IN_ALL: usize = 64;
const PER_PROCESS: usize = 4;

/// Newest first.
#[derive(Debug, Default)]
pub struct Strangers(VecDeque<(Stranger, Moment)>);

impl Strangers {
    /// What is known of a process from its earlier calls.
    pub fn known(&self, pid: Pid) -> Option<Stranger> {
        let (known, _) = self.0.iter().find(|(known, _)| known.pid == pid.0)?;
        Some(known.clone())
    }

    pub fn record(&mut self, stranger: Stranger) {
        let mut kept = 1;
        self.0.retain(|(old, _)| {
            if old.pid != stranger.pid {
                return true;
            }
            if old.name == stranger.name {
                return false;
            }
            kept += 1;
            kept <= PER_PROCESS
        });
        self.0.push_front((stranger, Moment::now()));
        self.0.truncate(IN_ALL);
    }

    pub fn report(&self) -> Vec<Stranger> {
        let with_age = |(stranger, last): &(Stranger, Moment)| {
            let mut stranger = stranger.clone();
            stranger.last_ms_ago = last.millis_ago();
            stranger
        };
        self.0.iter().map(with_age).collect()
    }
}
