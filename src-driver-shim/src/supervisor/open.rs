//! One open of a device. The program holds the read end of a pipe: it can poll that, and our
//! write end tells us when its last copy closes.

use crate::sys::{FileId, FileIdentity, SharedMemory};
use binder_ipc::Uid;
use nix::errno::Errno;
use nix::fcntl::{splice, OFlag, SpliceFFlags};
use nix::sys::inotify::WatchDescriptor;
use nix::sys::stat::{fstat, Mode};
use nix::unistd::Pid;
use std::collections::BTreeSet;
use std::os::fd::{OwnedFd, RawFd};

#[derive(Debug)]
pub(super) struct Mapping {
    pub memory: SharedMemory,
    pub id: FileId,
    pub size: u64,
    /// Fires when the program has neither a descriptor nor a mapping of the file. None after that.
    pub watch: Option<WatchDescriptor>,
    pub swap: Option<Swap>,
}

#[derive(Debug)]
pub(super) struct Swap {
    pub pipe: OwnedFd,
    pub mapper: Pid,
}

impl Mapping {
    pub fn is_in_use(&self) -> bool {
        self.watch.is_some()
    }
}

#[derive(Debug)]
pub(super) struct Spares {
    sink: OwnedFd,
    /// Stands in for descriptors that the kernel driver would have closed.
    pub placeholder: OwnedFd,
    pub placeholder_id: FileId,
    /// What an open of `binder-control` gives where there is no namespace.
    pub control: OwnedFd,
}

impl Spares {
    pub fn new() -> nix::Result<Spares> {
        let sink = nix::fcntl::open("/dev/null", OFlag::O_WRONLY, Mode::empty())?;
        let (placeholder, _) = nix::unistd::pipe()?;
        let (control, _) = nix::unistd::pipe()?;
        Ok(Spares { sink, placeholder_id: FileId::of(&placeholder)?, placeholder, control })
    }
}

/// The process that opened the device, whose identity its transactions carry.
#[derive(Debug)]
pub(super) struct Opener {
    pub pid: Pid,
    /// Its directory in /proc, which belongs to its effective uid and to no later owner of its pid.
    directory: OwnedFd,
    last_euid: Uid,
}

impl Opener {
    pub fn new(pid: Pid) -> nix::Result<Opener> {
        let directory = nix::fcntl::open(&*format!("/proc/{pid}"), OFlag::O_RDONLY, Mode::empty())?;
        let last_euid = Self::current(&directory, None).ok_or(Errno::ESRCH)?;
        Ok(Opener { pid, directory, last_euid })
    }

    fn current(directory: &OwnedFd, last: Option<Uid>) -> Option<Uid> {
        let uid = Uid(fstat(directory).ok()?.st_uid);
        // Once the process is gone the directory claims to be root's, and has no entries.
        let is_alive =
            || nix::fcntl::readlinkat(directory, "stat").is_err_and(|it| it == Errno::EINVAL);
        (last == Some(uid) || is_alive()).then_some(uid)
    }

    pub fn euid(&mut self) -> Uid {
        let current = Self::current(&self.directory, Some(self.last_euid));
        self.last_euid = current.unwrap_or(self.last_euid);
        self.last_euid
    }
}

#[derive(Debug)]
pub(super) struct Open {
    pub id: FileId,
    /// The null device that the program opened, of which it may hold more copies.
    pub original: Option<OwnedFd>,
    /// None once the program has closed its last copy.
    pub write_end: Option<OwnedFd>,
    pub read_end: Option<FileIdentity>,
    /// Whether the pipe has a byte in it, and so polls as readable.
    pub is_raised: bool,
    /// Whether it lacked `O_NONBLOCK` when that was last looked at.
    pub is_blocking: bool,
    pub opener: Opener,
    pub mapping: Option<Mapping>,
    pub retired_fds: BTreeSet<RawFd>,
}

impl Open {
    /// In one system call, whether the thread's `fd` is this open. False if that cannot be told so.
    pub fn is_held_as(&self, thread: Pid, fd: RawFd) -> bool {
        self.read_end.as_ref().is_some_and(|read_end| read_end.matches(thread, fd))
    }

    pub fn raise_if(&mut self, is_readable: impl FnOnce() -> bool) {
        let Some(write_end) = &self.write_end else { return };
        if !self.is_raised && is_readable() {
            self.is_raised = nix::unistd::write(write_end, &[0]).is_ok();
        }
    }

    /// Only the read end can empty the pipe, and we have one only during the program's own call.
    pub fn lower(&mut self, end: &OwnedFd, spares: &Spares) {
        // Unlike `read`, this cannot block if the program has emptied the pipe itself.
        let _ = splice(end, None, &spares.sink, None, 4096, SpliceFFlags::SPLICE_F_NONBLOCK);
        self.is_raised = false;
    }
}
