//! Which process each calling thread belongs to. A process costs one descriptor, until it ends.

use super::call::{Call, Program};
use super::shortage;
use crate::driver::ProcessId;
use crate::process_access::pid_in_status;
use crate::sys;
use nix::errno::Errno;
use nix::poll::PollTimeout;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::rc::Rc;

/// Nothing tells us when a thread ends, so at this many all are forgotten.
const MOST_THREADS: usize = 4096;

#[derive(Debug)]
struct Thread {
    program: Rc<Program>,
    last_open: Option<ProcessId>,
}

#[derive(Debug)]
pub(super) struct Programs {
    threads: FxHashMap<Pid, Thread>,
    processes: FxHashMap<Pid, Rc<Program>>,
    endings: Epoll,
}

impl Programs {
    pub fn new() -> nix::Result<Programs> {
        let endings = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        Ok(Programs { threads: FxHashMap::default(), processes: FxHashMap::default(), endings })
    }

    /// When it is readable, call [`Programs::forget_ended`].
    pub fn endings(&self) -> BorrowedFd<'_> {
        self.endings.0.as_fd()
    }

    pub fn forget_ended(&mut self) {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.endings.wait(&mut events, PollTimeout::ZERO).unwrap_or(0);
        for pid in events[..count].iter().map(|event| Pid::from_raw(event.data() as i32)) {
            self.processes.remove(&pid);
            self.threads.retain(|_, thread| thread.program.pid != pid);
        }
    }

    /// The open device that the calling thread used last.
    pub fn last_open(&self, call: &Call) -> Option<(&Rc<Program>, ProcessId)> {
        let thread = self.threads.get(&call.trap.tid)?;
        Some((&thread.program, thread.last_open?))
    }

    pub fn set_last_open(&mut self, call: &Call, process: ProcessId) {
        if let Some(thread) = self.threads.get_mut(&call.trap.tid) {
            thread.last_open = Some(process);
        }
    }

    /// The caller's process, and our own copy of its descriptor `fd`.
    pub fn descriptor(&mut self, call: &Call, fd: RawFd) -> nix::Result<(Rc<Program>, OwnedFd)> {
        if fd < 0 {
            return Err(Errno::EBADF);
        }
        let tid = call.trap.tid;
        if let Some(Thread { program, .. }) = self.threads.get(&tid) {
            match call.copy_fd(program, fd) {
                Err(Errno::ESRCH) => {}
                file => return Ok((program.clone(), file?)),
            }
        }
        let program = self.process(process_of(tid)?)?;
        if self.threads.len() >= MOST_THREADS {
            self.threads.clear();
        }
        self.threads.insert(tid, Thread { program: program.clone(), last_open: None });
        call.copy_fd(&program, fd).map(|file| (program, file))
    }

    fn process(&mut self, pid: Pid) -> nix::Result<Rc<Program>> {
        // An earlier owner of the number must not be taken for this one.
        self.forget_ended();
        if let Some(program) = self.processes.get(&pid) {
            return Ok(program.clone());
        }
        let program = Rc::new(Program { pid, pidfd: shortage::keep(sys::pidfd_open(pid)?)? });
        let once = EpollFlags::EPOLLIN | EpollFlags::EPOLLONESHOT;
        self.endings.add(&program.pidfd, EpollEvent::new(once, pid.as_raw() as u64))?;
        self.processes.insert(pid, program.clone());
        Ok(program)
    }
}

pub(super) fn process_of(tid: Pid) -> nix::Result<Pid> {
    pid_in_status(tid, "Tgid:").ok_or(Errno::ESRCH)
}
