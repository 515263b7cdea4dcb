//! The thread behind a trapped call, as the driver's [`Host`].

use super::open::{FileId, Open, Spares};
use super::Family;
use crate::driver::Host;
use crate::sys::{self, Answer, Slot, Trap};
use binder_ipc::Uid;
use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::rc::Rc;

const MOST_REMEMBERED_THREADS: usize = 512;

#[derive(Clone, Debug)]
pub(super) struct Call {
    pub family: Rc<Family>,
    pub trap: Trap,
}

impl Call {
    pub fn answer(&self, answer: Answer) {
        self.family.listener.answer(self.trap.id, answer)
    }

    pub fn is_waiting(&self) -> bool {
        self.family.listener.is_waiting(self.trap.id)
    }

    pub fn read(&self, address: u64, into: &mut [u8]) -> nix::Result<usize> {
        self.family.reach.read(self.trap.tid, address, into)
    }

    pub fn write(&self, parts: &[(u64, &[u8])]) -> nix::Result<()> {
        self.family.reach.write(self.trap.tid, parts)
    }

    pub fn add_fd(&self, fd: BorrowedFd, slot: Slot, cloexec: bool) -> nix::Result<RawFd> {
        self.family.listener.add_fd(self.trap.id, fd, slot, cloexec)
    }

    fn copy_fd(&self, program: &Program, fd: RawFd) -> nix::Result<OwnedFd> {
        self.family.reach.copy_fd(program.pid, program.pidfd.as_fd(), fd)
    }
}

/// A process of the host.
#[derive(Debug)]
pub(super) struct Program {
    pub pid: Pid,
    pidfd: OwnedFd,
}

/// Which process each thread belongs to.
#[derive(Debug, Default)]
pub(super) struct Programs(FxHashMap<Pid, Rc<Program>>);

impl Programs {
    /// The caller's process, and our own copy of its descriptor `fd`.
    pub fn descriptor(&mut self, call: &Call, fd: RawFd) -> nix::Result<(Rc<Program>, OwnedFd)> {
        let tid = call.trap.tid;
        // Numbers are reused. A live pidfd vouches for the process, and `tgkill` for the thread.
        let is_current = |it: &&Rc<Program>| it.pid == tid || sys::is_thread_of(it.pid, tid);
        if let Some(program) = self.0.get(&tid).filter(is_current) {
            match call.copy_fd(program, fd) {
                Err(Errno::ESRCH) => {}
                file => return Ok((program.clone(), file?)),
            }
        }
        let pid = process_of(tid)?;
        let program = Rc::new(Program { pid, pidfd: sys::pidfd_open(pid)? });
        if self.0.len() >= MOST_REMEMBERED_THREADS {
            self.0.clear();
        }
        self.0.insert(tid, program.clone());
        call.copy_fd(&program, fd).map(|file| (program, file))
    }
}

pub(super) fn process_of(tid: Pid) -> nix::Result<Pid> {
    let status = std::fs::read(format!("/proc/{tid}/status")).map_err(|_| Errno::ESRCH)?;
    let status = String::from_utf8_lossy(&status);
    let pid = status.lines().find_map(|line| line.strip_prefix("Tgid:")?.trim().parse().ok());
    pid.map(Pid::from_raw).ok_or(Errno::ESRCH)
}

pub(super) struct Caller<'a> {
    pub call: &'a Call,
    pub program: &'a Program,
    pub open: &'a mut Open,
    pub spares: &'a Spares,
    /// Our copy of the descriptor that the call was made on. A parked call keeps none.
    pub file: Option<&'a OwnedFd>,
    /// Whether we have given this thread a descriptor during this call.
    pub was_disturbed: bool,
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
        let flags = self.file.and_then(|file| fcntl(file, FcntlArg::F_GETFL).ok());
        flags.is_some_and(|flags| flags & libc::O_NONBLOCK != 0)
    }

    fn copy_descriptor(&mut self, fd: RawFd) -> Option<OwnedFd> {
        self.call.copy_fd(self.program, fd).ok()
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
