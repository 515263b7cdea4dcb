//! A trapped call, and the process that made it.

use crate::process_access::ProcessAccess;
use crate::sys::{self, Answer, Listener, Slot, Trap};
use nix::errno::Errno;
use nix::unistd::Pid;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::rc::Rc;

/// The programs under one filter: those of `run`, or of one `join`.
#[derive(Debug)]
pub(super) struct ProgramGroup {
    pub listener: Listener,
    pub access: ProcessAccess,
}

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub group: Rc<ProgramGroup>,
    pub trap: Trap,
}

impl Call {
    pub fn answer(&self, answer: Answer) {
        self.group.listener.answer(self.trap.id, answer)
    }

    pub fn is_waiting(&self) -> bool {
        self.group.listener.is_waiting(self.trap.id)
    }

    pub fn as_the_ioctl_it_carries(&self) -> Call {
        let [fd, argument, _, request, ..] = self.trap.args;
        let trap = Trap { args: [fd, request, argument, 0, 0, 0], ..self.trap };
        Call { group: self.group.clone(), trap }
    }

    /// An arm64 kernel passes over the top byte of an address, where bionic keeps a tag.
    fn untagged(&self, address: u64) -> u64 {
        let has_tags = cfg!(target_arch = "aarch64") || self.trap.number == libc::SYS_pread64;
        if has_tags {
            address << 8 >> 8
        } else {
            address
        }
    }

    pub fn read(&self, address: u64, into: &mut [u8]) -> nix::Result<usize> {
        self.group.access.read(self.trap.tid, self.untagged(address), into)
    }

    pub fn write(&self, parts: &[(u64, &[u8])]) -> nix::Result<()> {
        if parts.iter().all(|&(address, _)| self.untagged(address) == address) {
            return self.group.access.write(self.trap.tid, parts);
        }
        let parts =
            Vec::from_iter(parts.iter().map(|&(address, bytes)| (self.untagged(address), bytes)));
        self.group.access.write(self.trap.tid, &parts)
    }

    pub fn add_fd(&self, fd: BorrowedFd, slot: Slot, cloexec: bool) -> nix::Result<RawFd> {
        self.group.listener.add_fd(self.trap.id, fd, slot, cloexec)
    }

    pub fn copy_fd(&self, program: &Program, fd: RawFd) -> nix::Result<OwnedFd> {
        // Numbers are reused. A live pidfd vouches for the process, and `tgkill` for the thread.
        if program.pid != self.trap.tid && !sys::is_thread_of(program.pid, self.trap.tid) {
            return Err(Errno::ESRCH);
        }
        self.group.access.copy_fd(program.pid, program.pidfd.as_fd(), fd)
    }
}

/// A process of the host.
#[derive(Debug)]
pub(super) struct Program {
    pub pid: Pid,
    pub pidfd: OwnedFd,
}
