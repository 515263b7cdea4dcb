//! When the shim itself has run out of descriptors.

use crate::messages::warn;
use nix::errno::Errno;
use nix::sys::resource::{getrlimit, Resource};
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::{Once, OnceLock};

/// For those that are open only for a moment, such as the files in /proc. A failure to open one of
/// those would pass for a fault of the program.
const RESERVE: u64 = 16;

fn limit() -> u64 {
    static LIMIT: OnceLock<u64> = OnceLock::new();
    *LIMIT.get_or_init(|| getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft))
}

/// For a descriptor that is to stay open. Each takes the lowest free number, and the highest are the reserve.
pub(super) fn keep(file: OwnedFd) -> nix::Result<OwnedFd> {
    match file.as_raw_fd() as u64 + RESERVE < limit() {
        true => Ok(file),
        false => Err(Errno::EMFILE),
    }
}

/// Says so once, and returns the error for the program, whose own table has room.
pub(super) fn explain(errno: Errno) -> Errno {
    static SAID: Once = Once::new();
    if errno != Errno::EMFILE {
        return errno;
    }
    SAID.call_once(|| {
        let limit = limit();
        warn(format_args!(
            "the shim has used all of its {limit} file descriptors, so Binder calls fail until some \
             programs end. It needs five for each open device: raise the hard limit (ulimit -Hn)"
        ))
    });
    Errno::ENFILE
}
