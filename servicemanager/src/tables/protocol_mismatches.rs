//! The latest callers that spoke a protocol which is not served.

use crate::runtime::clock::Moment;
use binder_ipc::report::ProtocolMismatch;
use binder_ipc::Pid;
use std::collections::VecDeque;

const IN_ALL: usize = 64;
const PER_PROCESS: usize = 4;

/// Newest first.
#[derive(Debug, Default)]
pub struct ProtocolMismatches(VecDeque<(ProtocolMismatch, Moment)>);

impl ProtocolMismatches {
    /// What is known of a process from its earlier calls.
    pub fn known(&self, pid: Pid) -> Option<ProtocolMismatch> {
        let (known, _) = self.0.iter().find(|(known, _)| known.pid == pid.0)?;
        Some(known.clone())
    }

    pub fn record(&mut self, mismatch: ProtocolMismatch) {
        let mut kept = 1;
        self.0.retain(|(old, _)| {
            if old.pid != mismatch.pid {
                return true;
            }
            if old.name == mismatch.name {
                return false;
            }
            kept += 1;
            kept <= PER_PROCESS
        });
        self.0.push_front((mismatch, Moment::now()));
        self.0.truncate(IN_ALL);
    }

    pub fn report(&self) -> Vec<ProtocolMismatch> {
        let with_age = |(mismatch, last): &(ProtocolMismatch, Moment)| {
            let mut mismatch = mismatch.clone();
            mismatch.last_ms_ago = last.millis_ago();
            mismatch
        };
        self.0.iter().map(with_age).collect()
    }
}
