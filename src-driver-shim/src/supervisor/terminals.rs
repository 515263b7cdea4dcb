//! Gives a new terminal its usual name.
//!
//! An ordinary user's /dev/ptmx is a link into the host's own /dev, and the kernel would name the
//! other end by that path too.

use super::call::Call;
use super::state::Supervisor;
use crate::namespace::HOST_DEV;
use crate::sys::{self, Answer, Slot};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use std::os::fd::{AsFd, RawFd};
use std::path::Path;

impl Supervisor {
    /// Answers `TIOCGPTPEER`, or leaves it to the kernel. None if the call has been answered.
    pub(super) fn open_terminal(&mut self, call: &Call) -> Option<Answer> {
        match self.open_by_usual_name(call) {
            Some(()) => None,
            None => Some(Answer::Continue),
        }
    }

    fn open_by_usual_name(&mut self, call: &Call) -> Option<()> {
        let [fd, _, flags, ..] = call.trap.args;
        let flags = OFlag::from_bits_truncate(flags as i32);
        let path = std::fs::read_link(format!("/proc/{}/fd/{fd}", call.trap.tid)).ok()?;
        // Only its own opening can make it a process's controlling terminal.
        (path == Path::new(HOST_DEV).join("ptmx") && flags.contains(OFlag::O_NOCTTY))
            .then_some(())?;
        let (_, master) = self.programs.descriptor(call, fd as RawFd).ok()?;
        let name = format!("/dev/pts/{}", sys::terminal_number(master.as_fd()).ok()?);
        let terminal = nix::fcntl::open(
            &*name,
            flags & (OFlag::O_ACCMODE | OFlag::O_NOCTTY | OFlag::O_NONBLOCK),
            Mode::empty(),
        )
        .ok()?;
        call.add_fd(terminal.as_fd(), Slot::Result, flags.contains(OFlag::O_CLOEXEC)).ok().map(drop)
    }
}
