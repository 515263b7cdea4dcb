//! A trapped call, and the process that made it.

use crate::reach::Reach;
use crate::sys::{self, Answer, Listener, Slot, Trap};
use nix::errno::Errno;
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::rc::Rc;

const MOST_REMEMBERED_THREADS: usize = 512;

/// The programs under one filter: those of `run`, or of one `join`.
#[derive(Debug)]
pub(super) struct Family {
    pub listener: Listener,
    pub reach: Reach,
}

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

    pub fn copy_fd(&self, program: &Program, fd: RawFd) -> nix::Result<OwnedFd> {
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
        if fd < 0 {
            return Err(Errno::EBADF);
        }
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
