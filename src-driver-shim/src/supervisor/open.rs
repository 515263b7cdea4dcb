//! One open of a device. The program holds the read end of a pipe: it can poll that, and our
//! write end tells us when its last copy closes.

use super::caller::{process_of, Call};
use super::mapping::Mapping;
use super::{Supervisor, MOST_OPENS};
use crate::driver::{ContextId, ProcessId};
use crate::sys::Slot;
use binder_ipc::{Pid, Uid};
use nix::errno::Errno;
use nix::fcntl::{fcntl, splice, FcntlArg, OFlag, SpliceFFlags};
use nix::sys::epoll::{EpollEvent, EpollFlags};
use nix::sys::stat::{fstat, Mode};
use nix::unistd::pipe2;
use std::collections::BTreeSet;
use std::os::fd::{AsFd, OwnedFd, RawFd};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct FileId(u64, pub u64);

impl FileId {
    pub fn of(file: impl AsFd) -> nix::Result<FileId> {
        fstat(file).map(|stat| FileId(stat.st_dev, stat.st_ino))
    }
}

#[derive(Debug)]
pub(super) struct Spares {
    sink: OwnedFd,
    /// Stands in for descriptors that the kernel driver would have closed.
    pub placeholder: OwnedFd,
    pub placeholder_id: FileId,
}

impl Spares {
    pub fn new() -> nix::Result<Spares> {
        let sink = nix::fcntl::open("/dev/null", OFlag::O_WRONLY, Mode::empty())?;
        let (placeholder, _) = nix::unistd::pipe()?;
        Ok(Spares { sink, placeholder_id: FileId::of(&placeholder)?, placeholder })
    }
}

/// The process that opened the device, whose identity its transactions carry.
#[derive(Debug)]
pub(super) struct Opener {
    pub pid: nix::unistd::Pid,
    /// Its directory in /proc, which belongs to its effective uid and to no later owner of its pid.
    directory: OwnedFd,
    last_euid: Uid,
}

impl Opener {
    fn new(pid: nix::unistd::Pid) -> nix::Result<Opener> {
        let directory = nix::fcntl::open(&*format!("/proc/{pid}"), OFlag::O_RDONLY, Mode::empty())?;
        let last_euid = Self::current(&directory, None).ok_or(Errno::ESRCH)?;
        Ok(Opener { pid, directory, last_euid })
    }

    fn current(directory: &OwnedFd, last: Option<Uid>) -> Option<Uid> {
        let uid = Uid(fstat(directory).ok()?.st_uid);
        // Once the process is gone the directory claims to be root's, and has no entries.
        let is_alive =
            || nix::fcntl::readlinkat(directory, "stat").is_err_and(|it| it == Errno::EINVAL);
        (uid != Uid::ROOT || last == Some(uid) || is_alive()).then_some(uid)
    }

    pub fn euid(&mut self) -> Uid {
        let current = Self::current(&self.directory, Some(self.last_euid));
        self.last_euid = current.unwrap_or(self.last_euid);
        self.last_euid
    }
}

#[derive(Debug)]
pub(super) struct Open {
    id: FileId,
    /// None once the program has closed its last copy.
    doorbell: Option<OwnedFd>,
    is_raised: bool,
    pub opener: Opener,
    pub mapping: Option<Mapping>,
    pub retired_fds: BTreeSet<RawFd>,
}

impl Open {
    pub fn raise_if(&mut self, is_readable: impl FnOnce() -> bool) {
        if let Some(doorbell) = self.doorbell.as_ref().filter(|_| !self.is_raised && is_readable())
        {
            self.is_raised = nix::unistd::write(doorbell, &[0]).is_ok();
        }
    }

    /// Only the read end can empty the pipe, and we have one only during the program's own call.
    pub fn lower_unless(&mut self, end: &OwnedFd, spares: &Spares, is_readable: impl Fn() -> bool) {
        if self.is_raised && !is_readable() {
            // Unlike `read`, this cannot block if the program has emptied the pipe itself.
            let _ = splice(end, None, &spares.sink, None, 4096, SpliceFFlags::SPLICE_F_NONBLOCK);
            self.is_raised = false;
        }
    }
}

impl Supervisor {
    /// Answers the call itself when it succeeds.
    pub(super) fn open(&mut self, call: &Call, context: ContextId, flags: i32) -> nix::Result<()> {
        if flags & libc::O_CREAT != 0 && flags & libc::O_EXCL != 0 {
            return Err(Errno::EEXIST);
        }
        if self.opens.len() >= MOST_OPENS {
            return Err(Errno::ENFILE);
        }
        let pid = process_of(call.trap.tid)?;
        let opener = Opener::new(pid)?;
        let (theirs, doorbell) = pipe2(OFlag::O_NONBLOCK)?;
        // One page is plenty, and a user's pipes share a quota.
        fcntl(&theirs, FcntlArg::F_SETPIPE_SZ(1))?;
        fcntl(&theirs, FcntlArg::F_SETFL(OFlag::from_bits_truncate(flags & libc::O_NONBLOCK)))?;
        let id = FileId::of(&theirs)?;
        let process = self.driver.open(context, Pid(pid.as_raw()));
        let watched =
            self.rare_events.add(&doorbell, EpollEvent::new(EpollFlags::empty(), process.0));
        watched.inspect_err(|_| self.driver.release(process))?;
        let (doorbell, retired_fds) = (Some(doorbell), BTreeSet::new());
        let open = Open { id, doorbell, is_raised: false, opener, mapping: None, retired_fds };
        self.opens.insert(process, open);
        self.by_file.insert(id, process);
        call.add_fd(theirs.as_fd(), Slot::Result, flags & libc::O_CLOEXEC != 0).map(drop)
    }

    pub(super) fn note_last_close(&mut self, process: ProcessId) {
        if let Some(open) = self.opens.get_mut(&process) {
            open.doorbell = None;
            self.release_if_unused(process);
        }
    }

    /// As in the kernel, a mapping keeps the open alive after its descriptors are closed.
    pub(super) fn release_if_unused(&mut self, process: ProcessId) {
        let is_used = |open: &Open| {
            open.doorbell.is_some() || open.mapping.as_ref().is_some_and(Mapping::is_in_use)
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
