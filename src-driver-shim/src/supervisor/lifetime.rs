//! The beginning and the end of an open.

use super::open::{Mapping, Open, Opener};
use super::shortage;
use super::state::Supervisor;
use crate::driver::{ContextId, ProcessId};
use crate::sys::{self, alarm, FileId};
use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use nix::sys::epoll::{EpollEvent, EpollFlags};
use nix::sys::stat::Mode;
use nix::unistd::{pipe2, Pid};
use std::collections::BTreeSet;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

const MOST_OPENS: usize = 4096;

impl Supervisor {
    /// Returns the new open, and the end of its pipe that the program is to hold.
    pub(super) fn open(
        &mut self,
        pid: Pid,
        context: ContextId,
        original: Option<OwnedFd>,
    ) -> nix::Result<(ProcessId, OwnedFd)> {
        if self.opens.len() >= MOST_OPENS {
            return Err(Errno::ENFILE);
        }
        let opener = Opener::new(pid)?;
        let (theirs, write_end) = pipe2(OFlag::empty())?;
        let write_end = shortage::keep(write_end)?;
        // One page is plenty, and a user's pipes share a quota.
        fcntl(&theirs, FcntlArg::F_SETPIPE_SZ(1))?;
        alarm::watch(write_end.as_fd())?;
        let id = FileId::of(&theirs)?;
        let process = self.driver.open(context, binder_ipc::Pid(pid.as_raw()));
        self.driver.set_label(process, self.labels.of(pid).as_bytes());
        let last_close = EpollEvent::new(EpollFlags::empty(), process.0);
        self.rare_events
            .add(&write_end, last_close)
            .inspect_err(|_| self.driver.release(process))?;
        let open = Open {
            id,
            original,
            write_end: Some(write_end),
            read_end: None,
            is_raised: false,
            is_blocking: false,
            opener,
            mapping: None,
            retired_fds: BTreeSet::new(),
        };
        self.opens.insert(process, open);
        self.by_file.insert(id, process);
        Ok((process, theirs))
    }

    /// If `file` is a copy that was made before an open's first use: that open, and its pipe.
    pub(super) fn reopen(&self, file: &OwnedFd) -> Option<(ProcessId, OwnedFd)> {
        let is_origin = |open: &Open| {
            open.original.as_ref().is_some_and(|original| sys::is_same_open(original, file))
        };
        let (&process, open) = self.opens.iter().find(|(_, open)| is_origin(open))?;
        let path = format!("/proc/self/fd/{}", open.write_end.as_ref()?.as_raw_fd());
        Some((process, nix::fcntl::open(&*path, OFlag::O_RDONLY, Mode::empty()).ok()?))
    }

    pub(super) fn note_last_close(&mut self, process: ProcessId) {
        if let Some(open) = self.opens.get_mut(&process) {
            open.write_end = None;
            self.release_if_unused(process);
        }
    }

    /// As in the kernel, a mapping keeps the open alive after its descriptors are closed.
    pub(super) fn release_if_unused(&mut self, process: ProcessId) {
        let is_used = |open: &Open| {
            open.write_end.is_some() || open.mapping.as_ref().is_some_and(Mapping::is_in_use)
        };
        if self.opens.get(&process).is_none_or(is_used) {
            return;
        }
        let Some(open) = self.opens.remove(&process) else { return };
        self.by_file.remove(&open.id);
        if let Some(mapping) = open.mapping {
            self.forget_mapping(mapping);
        }
        self.parking.dismiss(process);
        self.driver.release(process);
    }
}
