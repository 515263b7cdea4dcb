//! The one system call that has no safe wrapper.

use nix::sys::{prctl, signal::Signal};
use nix::unistd::{getpid, getppid};
use std::os::unix::process::CommandExt;
use std::process::Command;

/// The kernel kills the program when the thread that has started it ends, however that happens.
pub fn end_with_this_thread(command: &mut Command) {
    let parent = getpid();
    let ask_for_the_signal = move || {
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        // We may have ended before that.
        (getppid() == parent).then_some(()).ok_or(nix::Error::ESRCH.into())
    };
    // SAFETY: the closure makes two system calls. It takes no lock and allocates nothing.
    unsafe { command.pre_exec(ask_for_the_signal) };
}
