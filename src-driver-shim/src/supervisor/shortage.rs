//! When the shim itself has run out of descriptors.

use crate::messages::warn;
use nix::errno::Errno;
use nix::sys::resource::{getrlimit, Resource};
use std::sync::Once;

/// Says so once, and returns the error for the program, whose own table has room.
pub(super) fn explain(errno: Errno) -> Errno {
    static SAID: Once = Once::new();
    if errno != Errno::EMFILE {
        return errno;
    }
    SAID.call_once(|| {
        let (limit, _) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or_default();
        warn(format_args!(
            "the shim has used all of its {limit} file descriptors, so Binder calls fail until some \
             programs end. It needs five for each open device: raise the hard limit (ulimit -Hn)"
        ))
    });
    Errno::ENFILE
}
