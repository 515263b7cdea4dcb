//! Trapping system calls, and answering them.

use super::alarm;
use super::calls::adopt;
use nix::errno::Errno;
use nix::unistd::Pid;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};

/// The supervisor's end of a seccomp filter.
#[derive(Debug)]
pub struct Listener(OwnedFd);

/// A system call whose thread waits for our answer.
#[derive(Clone, Copy, Debug)]
pub struct Trap {
    pub id: u64,
    pub tid: Pid,
    pub number: libc::c_long,
    pub args: [u64; 6],
}

#[derive(Clone, Copy, Debug)]
pub enum Answer {
    /// The kernel makes the call as if we had never seen it.
    Continue,
    Return(nix::Result<()>),
}

/// Where [`Listener::add_fd`] puts a descriptor.
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    Lowest,
    /// The lowest free number, which also becomes the call's result.
    Result,
    Replace(RawFd),
}

const fn seccomp_ioctl(direction: u32, number: u32, size: usize) -> u32 {
    direction << 30 | (size as u32) << 16 | (b'!' as u32) << 8 | number
}

impl Listener {
    /// Puts this thread and its descendants under `program`.
    pub fn install(program: &mut [libc::sock_filter]) -> nix::Result<Listener> {
        let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
        // Once we have a call, only a fatal signal may end it: its effects cannot be undone.
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER
            | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
            | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
        let mode = libc::SECCOMP_SET_MODE_FILTER;
        // SAFETY: the kernel reads `program` and the instructions that it points to.
        adopt(unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &program) }).map(Listener)
    }

    pub fn from_fd(fd: OwnedFd) -> Listener {
        const SET_FLAGS: u32 = seccomp_ioctl(1, 4, 8);
        const SYNC_WAKE_UP: libc::c_ulong = 1;
        // SAFETY: no pointers. Before Linux 6.6 it fails, which costs only speed.
        unsafe { libc::ioctl(fd.as_raw_fd(), SET_FLAGS as _, SYNC_WAKE_UP) };
        Listener(fd)
    }

    fn ioctl<T>(&self, direction: u32, number: u32, argument: &mut T) -> nix::Result<i32> {
        let request = seccomp_ioctl(direction, number, size_of::<T>());
        // SAFETY: the request names the size of `argument`, which is a C structure of integers.
        Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), request as _, argument as *mut T) })
    }

    pub fn receive(&self) -> nix::Result<Trap> {
        let data = libc::seccomp_data { nr: 0, arch: 0, instruction_pointer: 0, args: [0; 6] };
        let mut trap = libc::seccomp_notif { id: 0, pid: 0, flags: 0, data };
        self.ioctl(3, 0, &mut trap)?;
        let tid = Pid::from_raw(trap.pid as i32);
        Ok(Trap { id: trap.id, tid, number: trap.data.nr.into(), args: trap.data.args })
    }

    /// A thread that has been killed needs no answer, so this cannot fail.
    pub fn answer(&self, id: u64, answer: Answer) {
        let mut response = libc::seccomp_notif_resp { id, val: 0, error: 0, flags: 0 };
        match answer {
            Answer::Continue => response.flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
            Answer::Return(Err(errno)) => response.error = -(errno as i32),
            Answer::Return(Ok(())) => {}
        }
        while self.ioctl(3, 1, &mut response) == Err(Errno::EINTR) {}
    }

    pub fn is_waiting(&self, mut id: u64) -> bool {
        loop {
            match self.ioctl(1, 2, &mut id) {
                Err(Errno::EINTR) => {}
                result => return result.is_ok(),
            }
        }
    }

    pub fn add_fd(&self, id: u64, fd: BorrowedFd, slot: Slot, cloexec: bool) -> nix::Result<RawFd> {
        let (flags, newfd) = match slot {
            Slot::Lowest => (0, 0),
            Slot::Result => (libc::SECCOMP_ADDFD_FLAG_SEND as u32, 0),
            Slot::Replace(number) => (libc::SECCOMP_ADDFD_FLAG_SETFD as u32, number as u32),
        };
        let srcfd = fd.as_raw_fd() as u32;
        let newfd_flags = if cloexec { libc::O_CLOEXEC as u32 } else { 0 };
        let mut request = libc::seccomp_notif_addfd { id, flags, srcfd, newfd, newfd_flags };
        // This waits for the other thread, and an interruption could leave it half done.
        alarm::undisturbed(|| self.ioctl(1, 3, &mut request))
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
