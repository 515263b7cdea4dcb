//! Calls that AOSP's build of `nix` leaves out, or whose form differs between its versions.

use nix::errno::Errno;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::null_mut;

/// Unlike `fstat`, this never asks a file system that a peer may control.
pub fn is_pipe(fd: BorrowedFd) -> bool {
    // SAFETY: no pointers.
    unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_GETPIPE_SZ) >= 0 }
}

/// Moves what fits of `length` bytes between two pipes, whatever their flags say.
pub fn splice_now(from: BorrowedFd, to: BorrowedFd, length: usize) -> nix::Result<()> {
    let from = from.as_raw_fd();
    let to = to.as_raw_fd();
    let flags = libc::SPLICE_F_NONBLOCK;
    // SAFETY: pipes have no offsets, so both pointers are null.
    Errno::result(unsafe { libc::splice(from, null_mut(), to, null_mut(), length, flags) })
        .map(drop)
}

/// Changes the soft limit on open descriptors, and returns the old one.
pub fn change_limit(
    change: impl FnOnce(libc::rlim_t) -> libc::rlim_t,
) -> nix::Result<libc::rlim_t> {
    let mut limits = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the kernel writes one `rlimit`.
    Errno::result(unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limits) })?;
    let changed = libc::rlimit { rlim_cur: change(limits.rlim_cur), ..limits };
    // SAFETY: the kernel reads one `rlimit`.
    Errno::result(unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &changed) })?;
    Ok(limits.rlim_cur)
}
