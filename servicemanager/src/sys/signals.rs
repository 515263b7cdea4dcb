//! The signal mask of the programs that the daemon starts.

use nix::sys::signal::SigSet;
use std::os::unix::process::CommandExt;
use std::process::Command;

/// Every thread of ours must keep SIGHUP blocked, so the mask is cleared only in the child.
pub fn start_with_no_mask(command: &mut Command) {
    let clear = || Ok(SigSet::empty().thread_set_mask()?);
    // SAFETY: between fork and exec it makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(clear) };
}
