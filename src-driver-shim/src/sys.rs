//! The system calls that need `unsafe`.

use nix::errno::Errno;
use nix::fcntl::{AtFlags, AT_FDCWD};
use nix::sys::mman::{mmap, munmap, MapFlags, ProtFlags};
use nix::sys::signal::{signal, SigHandler, Signal};
use nix::sys::socket::{recvmsg, sendmsg, ControlMessage, ControlMessageOwned, MsgFlags};
use nix::unistd::{ForkResult, Pid};
use std::ffi::{c_void, CStr};
use std::io::{IoSlice, IoSliceMut};
use std::mem::size_of;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::ptr::NonNull;

/// Takes over the descriptor that a system call has just returned.
fn adopt(result: libc::c_long) -> nix::Result<OwnedFd> {
    // SAFETY: every caller passes a descriptor that is new, so nothing else owns it.
    Errno::result(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}

/// Returns the child's pid in the parent.
pub fn fork() -> nix::Result<Option<Pid>> {
    // SAFETY: this program never starts a thread, so the child may do anything.
    Ok(match unsafe { nix::unistd::fork() }? {
        ForkResult::Parent { child } => Some(child),
        ForkResult::Child => None,
    })
}

/// Gives a signal its default action, and says whether it was ignored before.
pub fn reset_signal(which: Signal) -> bool {
    // SAFETY: no handler is installed.
    matches!(unsafe { signal(which, SigHandler::SigDfl) }, Ok(SigHandler::SigIgn))
}

pub fn ignore_signal(which: Signal) {
    // SAFETY: no handler is installed.
    let _ = unsafe { signal(which, SigHandler::SigIgn) };
}

/// Any child that has ended, with its raw status. `nix` cannot report a real-time signal.
pub fn reap() -> nix::Result<Option<(Pid, i32)>> {
    let mut status = 0;
    // SAFETY: the kernel writes one integer.
    let pid = Errno::result(unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) })?;
    Ok((pid > 0).then(|| (Pid::from_raw(pid), status)))
}

pub fn is_thread_of(process: Pid, thread: Pid) -> bool {
    // SAFETY: no pointers, and signal 0 is not sent.
    let result = unsafe { libc::syscall(libc::SYS_tgkill, process.as_raw(), thread.as_raw(), 0) };
    Errno::result(result) != Err(Errno::ESRCH)
}

pub fn pidfd_open(process: Pid) -> nix::Result<OwnedFd> {
    // SAFETY: no pointers.
    adopt(unsafe { libc::syscall(libc::SYS_pidfd_open, process.as_raw(), 0) })
}

pub fn pidfd_getfd(process: BorrowedFd, fd: RawFd) -> nix::Result<OwnedFd> {
    // SAFETY: no pointers.
    adopt(unsafe { libc::syscall(libc::SYS_pidfd_getfd, process.as_raw_fd(), fd, 0) })
}

/// The kernel's own `struct stat` for `path`, or with `extended` its `struct statx`.
pub fn raw_stat(path: &CStr, extended: bool) -> nix::Result<Vec<u8>> {
    const STATX_SIZE: usize = 256;
    const STATX_BASIC_STATS: u32 = 0x7ff;
    let mut bytes = vec![0u8; if extended { STATX_SIZE } else { size_of::<libc::stat>() }];
    let (here, flags) = (AT_FDCWD.as_raw_fd(), AtFlags::empty().bits());
    let (path, out) = (path.as_ptr(), bytes.as_mut_ptr());
    // SAFETY: `path` ends in NUL, and `bytes` has the size of what each call writes.
    Errno::result(unsafe {
        match extended {
            true => libc::syscall(libc::SYS_statx, here, path, flags, STATX_BASIC_STATS, out),
            false => libc::syscall(libc::SYS_newfstatat, here, path, out, flags),
        }
    })?;
    Ok(bytes)
}

pub fn send_with_fd(socket: BorrowedFd, bytes: &[u8], fd: Option<BorrowedFd>) -> nix::Result<()> {
    let fds = fd.map(|fd| [fd.as_raw_fd()]);
    let rights = fds.as_ref().map(|fds| ControlMessage::ScmRights(fds));
    let (data, flags) = ([IoSlice::new(bytes)], MsgFlags::MSG_NOSIGNAL);
    sendmsg::<()>(socket.as_raw_fd(), &data, rights.as_slice(), flags, None).map(drop)
}

/// One message and the descriptor that came with it. The peer's leaving is `EPIPE`.
pub fn receive_with_fd(
    socket: BorrowedFd,
    bytes: &mut [u8],
) -> nix::Result<(usize, Option<OwnedFd>)> {
    let mut space = nix::cmsg_space!(RawFd);
    let mut data = [IoSliceMut::new(bytes)];
    let flags = MsgFlags::MSG_CMSG_CLOEXEC;
    let message = recvmsg::<()>(socket.as_raw_fd(), &mut data, Some(&mut space), flags)?;
    let mut received = None;
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(fds) = control {
            fds.into_iter().for_each(|fd| received = adopt(fd.into()).ok());
        }
    }
    match message.bytes {
        0 => Err(Errno::EPIPE),
        length => Ok((length, received)),
    }
}

/// Our writable view of a program's receive buffer.
#[derive(Debug)]
pub struct SharedMemory {
    start: NonNull<c_void>,
    length: usize,
}

impl SharedMemory {
    /// `file` must be sealed against shrinking before anyone else gets it.
    pub fn new(file: BorrowedFd, length: usize) -> nix::Result<Self> {
        let size = NonZeroUsize::new(length).ok_or(Errno::EINVAL)?;
        let protection = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel picks an address that is not in use.
        let start = unsafe { mmap(None, size, protection, MapFlags::MAP_SHARED, file, 0) }?;
        Ok(SharedMemory { start, length })
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        assert!(offset <= self.length && bytes.len() <= self.length - offset);
        // SAFETY: the range is inside the mapping, to which no reference is ever made.
        unsafe {
            self.start.as_ptr().cast::<u8>().add(offset).copy_from(bytes.as_ptr(), bytes.len())
        }
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and nothing points into it.
        let _ = unsafe { munmap(self.start, self.length) };
    }
}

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
        self.ioctl(1, 2, &mut id).is_ok()
    }

    pub fn add_fd(&self, id: u64, fd: BorrowedFd, slot: Slot, cloexec: bool) -> nix::Result<RawFd> {
        let (flags, newfd) = match slot {
            Slot::Lowest => (0, 0),
            Slot::Result => (libc::SECCOMP_ADDFD_FLAG_SEND as u32, 0),
            Slot::Replace(number) => (libc::SECCOMP_ADDFD_FLAG_SETFD as u32, number as u32),
        };
        let (srcfd, newfd_flags) =
            (fd.as_raw_fd() as u32, if cloexec { libc::O_CLOEXEC as u32 } else { 0 });
        self.ioctl(1, 3, &mut libc::seccomp_notif_addfd { id, flags, srcfd, newfd, newfd_flags })
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
