//! A trapped call, and the process that made it.

use crate::driver::ProcessId;
use crate::process_access::ProcessAccess;
use crate::sys::{self, Answer, Fingerprint, Listener, Slot, Trap};
use nix::errno::Errno;
use nix::sys::uio::{process_vm_readv, RemoteIoVec};
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use std::io::IoSliceMut;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd, RawFd};
use std::rc::Rc;

const MOST_REMEMBERED_THREADS: usize = 512;

/// The programs under one filter: those of `run`, or of one `join`.
#[derive(Debug)]
pub(super) struct Family {
    pub listener: Listener,
    pub access: ProcessAccess,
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

    pub fn as_the_ioctl_it_carries(&self) -> Call {
        let [fd, argument, _, request, ..] = self.trap.args;
        let trap = Trap { args: [fd, request, argument, 0, 0, 0], ..self.trap };
        Call { family: self.family.clone(), trap }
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
        self.family.access.read(self.trap.tid, self.untagged(address), into)
    }

    /// Reads each range into the buffer at its place, and returns how many were read whole.
    pub fn read_ranges<const ROOM: usize, const N: usize>(
        &self,
        ranges: &[(u64, usize)],
        into: &mut [[u8; ROOM]; N],
    ) -> usize {
        if ranges.is_empty() {
            return 0;
        }
        let range = |at: usize| ranges.get(at).copied().unwrap_or_default();
        let remote: [_; N] = std::array::from_fn(|at| RemoteIoVec {
            base: self.untagged(range(at).0) as usize,
            len: range(at).1,
        });
        let mut lengths = remote.iter().map(|it| it.len);
        let mut local =
            into.each_mut().map(|it| IoSliceMut::new(&mut it[..lengths.next().unwrap_or(0)]));
        let mut left =
            process_vm_readv(self.trap.tid, &mut local[..ranges.len()], &remote[..ranges.len()])
                .unwrap_or(0);
        ranges
            .iter()
            .take_while(|(_, length)| {
                left.checked_sub(*length).inspect(|&rest| left = rest).is_some()
            })
            .count()
    }

    pub fn write(&self, parts: &[(u64, &[u8])]) -> nix::Result<()> {
        if parts.iter().all(|&(address, _)| self.untagged(address) == address) {
            return self.family.access.write(self.trap.tid, parts);
        }
        let parts =
            Vec::from_iter(parts.iter().map(|&(address, bytes)| (self.untagged(address), bytes)));
        self.family.access.write(self.trap.tid, &parts)
    }

    pub fn add_fd(&self, fd: BorrowedFd, slot: Slot, cloexec: bool) -> nix::Result<RawFd> {
        self.family.listener.add_fd(self.trap.id, fd, slot, cloexec)
    }

    pub fn copy_fd(&self, program: &Program, fd: RawFd) -> nix::Result<OwnedFd> {
        // Numbers are reused. A live pidfd vouches for the process, and `tgkill` for the thread.
        if program.pid != self.trap.tid && !sys::is_thread_of(program.pid, self.trap.tid) {
            return Err(Errno::ESRCH);
        }
        self.family.access.copy_fd(program.pid, program.pidfd.as_fd(), fd)
    }
}

/// A process of the host.
#[derive(Debug)]
pub(super) struct Program {
    pub pid: Pid,
    pidfd: OwnedFd,
}

#[derive(Debug)]
struct Thread {
    program: Rc<Program>,
    last_used: Option<(ProcessId, Fingerprint)>,
}

/// Which process each thread belongs to.
#[derive(Debug, Default)]
pub(super) struct Programs(FxHashMap<Pid, Thread>);

impl Programs {
    /// In one system call, whether `fd` is the open device that the thread used last.
    pub fn glance(&self, call: &Call, fd: RawFd) -> Option<(&Rc<Program>, ProcessId)> {
        let thread = self.0.get(&call.trap.tid)?;
        let (process, fingerprint) = thread.last_used.as_ref()?;
        fingerprint.matches(call.trap.tid, fd).then_some((&thread.program, *process))
    }

    pub fn remember(&mut self, call: &Call, process: ProcessId, file: &OwnedFd) {
        if let Some(thread) = self.0.get_mut(&call.trap.tid) {
            thread.last_used = Fingerprint::of(file).ok().map(|it| (process, it));
        }
    }

    /// The caller's process, and our own copy of its descriptor `fd`.
    pub fn descriptor(&mut self, call: &Call, fd: RawFd) -> nix::Result<(Rc<Program>, OwnedFd)> {
        if fd < 0 {
            return Err(Errno::EBADF);
        }
        let tid = call.trap.tid;
        if let Some(Thread { program, .. }) = self.0.get(&tid) {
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
        self.0.insert(tid, Thread { program: program.clone(), last_used: None });
        call.copy_fd(&program, fd).map(|file| (program, file))
    }
}

pub(super) fn process_of(tid: Pid) -> nix::Result<Pid> {
    let status = std::fs::read(format!("/proc/{tid}/status")).map_err(|_| Errno::ESRCH)?;
    let status = String::from_utf8_lossy(&status);
    let pid = status.lines().find_map(|line| line.strip_prefix("Tgid:")?.trim().parse().ok());
    pid.map(Pid::from_raw).ok_or(Errno::ESRCH)
}
