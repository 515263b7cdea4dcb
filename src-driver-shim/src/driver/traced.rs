//! What `--trace` is told.

use super::ids::ContextId;
use binder_ipc::abi::TransactionData;
use binder_ipc::Pid;
use nix::errno::Errno;

/// Each `Sent` is followed, at some time, by one `Ended`.
#[derive(Debug)]
pub enum Traced {
    Sent {
        id: u64,
        context: ContextId,
        from: Pid,
        to: Option<Pid>,
        header: TransactionData,
        start: Vec<u8>,
    },
    Ended(u64, Ending),
}

#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Queued,
    Reply { size: u64 },
    Status(i32),
    Dead,
    Frozen,
    Failed(Option<Errno>),
}
