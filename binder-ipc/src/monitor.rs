//! What the shim sends to `svcmgr monitor`, a packet for each step of a call. The two come from one
//! build, so this is no interface for other programs.

use zerocopy::{FromBytes, Immutable, IntoBytes};

pub const VERSION: u32 = 1;
/// Of a parcel, and of its offsets. The rest is cut.
pub const MAX_DATA: usize = 32 << 10;
pub const MAX_PACKET: usize = 2 * MAX_DATA + 1024;

/// The command line of a program that `binder-shim exec` runs begins with a file in here.
pub const EXEC_DIRECTORY: &str = "/dev/.shim/";
/// On that command line, the program comes after this.
pub const EXEC_LINKER: &str = "/dev/.shim/linker64";

/// The abstract socket of the shim that user `uid` runs under this name.
pub fn address(uid: u32, shim: &str) -> String {
    format!("binder-monitor/{uid}/{shim}")
}

/// The one on which it answers with a file that holds the driver's state.
pub fn state_address(uid: u32, shim: &str) -> String {
    format!("binder-state/{uid}/{shim}")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// `code` is the version.
    Greeting,
    /// `size` packets were left out here.
    Missed,
    Call,
    Queued,
    Reply,
    /// `code` is the status.
    Status,
    Dead,
    Frozen,
    Failed,
}

impl Step {
    pub fn numbered(number: u32) -> Option<Step> {
        use Step::*;
        [Greeting, Missed, Call, Queued, Reply, Status, Dead, Frozen, Failed]
            .get(number as usize)
            .copied()
    }
}

/// After it come the device's name, the parcel and its offsets.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Head {
    pub step: u32,
    pub code: u32,
    /// The same for a call and its end.
    pub id: u64,
    pub nanoseconds: u64,
    pub caller: i32,
    pub callee: i32,
    pub caller_name: [u8; 16],
    pub handle: u32,
    pub flags: u32,
    /// The object that is called, and the first one in the parcel; or 0.
    pub node: u64,
    pub carried: u64,
    /// The parcel's, before it was cut.
    pub size: u64,
    /// Of the device's name, and of the parcel.
    pub lengths: [u32; 2],
}
