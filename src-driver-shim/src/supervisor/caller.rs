//! The thread behind a trapped call, as the driver's [`Host`].

use super::call::{Call, Program};
use super::open::{Open, Spares};
use super::shortage;
use crate::driver::Host;
use crate::sys::{FileId, Slot};
use binder_ipc::Uid;
use nix::fcntl::{fcntl, FcntlArg};
use std::os::fd::{AsFd, OwnedFd, RawFd};

pub(super) struct Caller<'a> {
    pub call: &'a Call,
    pub program: &'a Program,
    pub open: &'a mut Open,
    pub spares: &'a Spares,
    /// Whether to take it for blocking, as it last was. That is checked if the call waits for long.
    pub trusts_flags: bool,
    /// Whether we have given this thread a descriptor during this call.
    pub was_disturbed: bool,
}

impl Caller<'_> {
    /// Our copy of the descriptor that the call was made on.
    pub fn file(&self) -> Option<OwnedFd> {
        let file = self.call.copy_fd(self.program, self.call.trap.args[0] as RawFd).ok()?;
        // Another thread may have put something else in its place.
        let is_ours =
            |id| id == self.open.id || self.open.mapping.as_ref().is_some_and(|it| it.id == id);
        FileId::of(&file).is_ok_and(is_ours).then_some(file)
    }
}

impl Host for Caller<'_> {
    fn read(&mut self, address: u64, into: &mut [u8]) -> usize {
        self.call.read(address, into).unwrap_or(0)
    }

    fn write(&mut self, parts: &[(u64, &[u8])]) -> bool {
        self.call.write(parts).is_ok()
    }

    fn fill(&mut self, offset: u64, bytes: &[u8]) {
        if let Some(mapping) = &mut self.open.mapping {
            mapping.memory.write(offset as usize, bytes);
        }
    }

    fn euid(&mut self) -> Uid {
        self.open.opener.euid()
    }

    fn is_nonblocking(&mut self) -> bool {
        if !self.trusts_flags || !self.open.is_blocking {
            let flags = self.file().and_then(|file| fcntl(file, FcntlArg::F_GETFL).ok());
            self.open.is_blocking = flags.is_none_or(|flags| flags & libc::O_NONBLOCK == 0);
        }
        !self.open.is_blocking
    }

    fn copy_descriptor(&mut self, fd: RawFd) -> Option<OwnedFd> {
        self.call.copy_fd(self.program, fd).and_then(shortage::keep).map_err(shortage::explain).ok()
    }

    fn install_descriptor(&mut self, file: &OwnedFd) -> Option<RawFd> {
        self.was_disturbed = true;
        let is_still_ours = |fd: &RawFd| {
            let file = self.call.copy_fd(self.program, *fd);
            file.and_then(|file| FileId::of(&file)) == Ok(self.spares.placeholder_id)
        };
        let retired = std::iter::from_fn(|| self.open.retired_fds.pop_first()).find(is_still_ours);
        self.call.add_fd(file.as_fd(), retired.map_or(Slot::Lowest, Slot::Replace), true).ok()
    }

    /// We cannot close another process's descriptor. We can replace it, and use its number again.
    fn close_descriptor(&mut self, fd: RawFd) {
        self.was_disturbed = true;
        if self.call.add_fd(self.spares.placeholder.as_fd(), Slot::Replace(fd), true).is_ok() {
            self.open.retired_fds.insert(fd);
        }
    }
}
