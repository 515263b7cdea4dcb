//! What `--trace` and the monitors are told.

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
        node: Option<u64>,
        header: TransactionData,
        capture: Capture,
    },
    Ended(u64, Ending, Capture),
    /// A `BC_FREE_BUFFER` that did nothing.
    BadFree {
        context: ContextId,
        by: Pid,
        address: u64,
        is_undelivered: bool,
    },
}

/// The start of a parcel.
#[derive(Debug, Default)]
pub struct Capture {
    pub data: Vec<u8>,
    pub offsets: Vec<u8>,
    /// The number of the first object in it, which is the same for every process.
    pub carried: Option<u64>,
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
