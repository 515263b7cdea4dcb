//! Processes, descriptors and shared memory.

use nix::errno::Errno;
use nix::fcntl::{AtFlags, AT_FDCWD};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent};
use nix::sys::mman::{mmap, munmap, MapFlags, ProtFlags};
use nix::sys::signal::{signal, SigHandler, SigSet, Signal};
use nix::sys::socket::{recvmsg, sendmsg, ControlMessage, ControlMessageOwned, MsgFlags};
use nix::sys::stat::{fstat, FileStat};
use nix::unistd::{ForkResult, Pid};
use std::ffi::{c_void, CStr};
use std::io::{IoSlice, IoSliceMut};
use std::mem::size_of;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

/// Takes over the descriptor that a system call has just returned.
pub(super) fn adopt(result: libc::c_long) -> nix::Result<OwnedFd> {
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

/// The program starts with no signal blocked, whatever we have blocked.
pub fn start_with_no_mask(command: &mut Command) {
    let clear = || Ok(SigSet::empty().thread_set_mask()?);
    // SAFETY: between fork and exec it makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(clear) };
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

/// A device and an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId(u64, pub u64);

impl FileId {
    pub fn of(file: impl AsFd) -> nix::Result<FileId> {
        fstat(file).map(FileId::from)
    }
}

impl From<FileStat> for FileId {
    fn from(stat: FileStat) -> FileId {
        FileId(stat.st_dev, stat.st_ino)
    }
}

/// Whether two descriptors come from one `open`. False on a kernel that cannot tell.
pub fn is_same_open(one: &OwnedFd, other: &OwnedFd) -> bool {
    const KCMP_FILE: libc::c_long = 0;
    let us = libc::c_long::from(Pid::this().as_raw());
    let [one, other] = [one, other].map(|file| libc::c_long::from(file.as_raw_fd()));
    // SAFETY: no pointers.
    unsafe { libc::syscall(libc::SYS_kcmp, us, us, KCMP_FILE, one, other) == 0 }
}

/// The shim's own ioctl, made on descriptor -1. Its argument is the address and the length of a
/// label, then a word that receives the label's number.
pub const LABEL_NUMBER: u32 = 0xc018_62f0;

pub fn ask_label_number(label: &[u8]) -> nix::Result<u64> {
    let mut argument = [label.as_ptr() as u64, label.len() as u64, 0];
    // SAFETY: a kernel refuses the descriptor, and the shim touches only what is described above.
    Errno::result(unsafe { libc::ioctl(-1, LABEL_NUMBER as _, argument.as_mut_ptr()) })?;
    Ok(argument[2])
}

/// The N of the /dev/pts/N that `master` is the other end of.
pub fn terminal_number(master: BorrowedFd) -> nix::Result<u32> {
    let mut number = 0;
    // SAFETY: the kernel writes one integer.
    Errno::result(unsafe { libc::ioctl(master.as_raw_fd(), libc::TIOCGPTN as _, &mut number) })?;
    Ok(number)
}

/// The kernel's own `struct stat` for `path`, or with `extended` its `struct statx`.
pub fn raw_stat(path: &CStr, extended: bool) -> nix::Result<Vec<u8>> {
    const STATX_SIZE: usize = 256;
    const STATX_BASIC_STATS: u32 = 0x7ff;
    let mut bytes = vec![0u8; if extended { STATX_SIZE } else { size_of::<libc::stat>() }];
    let here = AT_FDCWD.as_raw_fd();
    let flags = AtFlags::empty().bits();
    let path = path.as_ptr();
    let out = bytes.as_mut_ptr();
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
    let data = [IoSlice::new(bytes)];
    let flags = MsgFlags::MSG_NOSIGNAL;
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

/// Our writable view of a file that programs map: a receive buffer, or the properties.
#[derive(Debug)]
pub struct SharedMemory {
    start: NonNull<c_void>,
    length: usize,
}

impl SharedMemory {
    /// No program must be able to shrink `file`: seal it, or give them a read-only mount.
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

    /// Stores a word after all earlier writes, and wakes those who wait on it as on a futex.
    pub fn publish(&mut self, offset: usize, word: u32) {
        assert!(offset % 4 == 0 && offset < self.length / 4 * 4);
        // SAFETY: the word is aligned and inside the mapping, and a wake-up only looks at its address.
        unsafe {
            let place = self.start.as_ptr().cast::<u32>().add(offset / 4);
            AtomicU32::from_ptr(place).store(word, Ordering::SeqCst);
            libc::syscall(libc::SYS_futex, place, libc::FUTEX_WAKE, i32::MAX);
        }
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and nothing points into it.
        let _ = unsafe { munmap(self.start, self.length) };
    }
}

/// Recognises an open file without keeping it open, as a descriptor of our own would.
#[derive(Debug)]
pub struct FileIdentity {
    epoll: Epoll,
    /// The number under which the file was added.
    fd: RawFd,
    holder: Pid,
}

impl FileIdentity {
    pub fn of(file: &OwnedFd) -> nix::Result<FileIdentity> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        epoll.add(file, EpollEvent::empty())?;
        Ok(FileIdentity { epoll, fd: file.as_raw_fd(), holder: Pid::this() })
    }

    /// Whether the thread's `fd` is that file. False on a kernel that cannot tell.
    pub fn matches(&self, thread: Pid, fd: RawFd) -> bool {
        const KCMP_EPOLL_TFD: libc::c_long = 7;
        let slot: [RawFd; 3] = [self.epoll.0.as_raw_fd(), self.fd, 0];
        let (thread, holder) = (thread.as_raw(), self.holder.as_raw());
        let fd = libc::c_long::from(fd);
        // SAFETY: the kernel reads a `kcmp_epoll_slot`, which is three 32-bit words, from `slot`.
        unsafe {
            libc::syscall(libc::SYS_kcmp, thread, holder, KCMP_EPOLL_TFD, fd, slot.as_ptr()) == 0
        }
    }
}
