//! The system calls that need `unsafe`. Tests pass them bad addresses on purpose; only the kernel
//! follows those.

use nix::errno::Errno;
use nix::sys::signal::{sigaction, SaFlags, SigAction, SigHandler, SigSet, Signal};
use nix::unistd::{ForkResult, Pid};
use std::alloc::{GlobalAlloc, Layout, System};
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd};
use std::sync::atomic::{AtomicU64, Ordering};

/// `address` is that of live bytes that nothing else uses, or is not mapped at all.
pub fn ioctl(fd: BorrowedFd, request: u32, address: u64) -> nix::Result<()> {
    // SAFETY: see above; the driver writes nothing beyond the argument and the read buffer.
    Errno::result(unsafe { libc::ioctl(fd.as_raw_fd(), request as _, address) }).map(drop)
}

pub fn ioctl_on_nothing(request: u32) {
    // SAFETY: no descriptor, and so no use of the argument.
    unsafe { libc::ioctl(-1, request as _, 0) };
}

/// `how` is the address of a `struct open_how`.
pub fn openat2(path: &std::ffi::CStr, how: u64) -> nix::Result<File> {
    let size = size_of::<libc::open_how>();
    // SAFETY: the kernel only reads.
    let fd = unsafe { libc::syscall(libc::SYS_openat2, libc::AT_FDCWD, path.as_ptr(), how, size) };
    Errno::result(fd).map(|fd| adopt(fd as i32))
}

#[derive(Debug)]
pub struct Mapping {
    pub address: u64,
    size: usize,
}

impl Mapping {
    pub fn new(fd: BorrowedFd, size: usize, protection: i32) -> nix::Result<Mapping> {
        let anywhere = std::ptr::null_mut();
        let fd = fd.as_raw_fd();
        // SAFETY: the kernel picks an address that is not in use.
        let address = unsafe { libc::mmap(anywhere, size, protection, libc::MAP_PRIVATE, fd, 0) };
        Errno::result(address).map(|address| Mapping { address: address as u64, size })
    }

    /// Part of a delivered buffer, until that is freed.
    pub fn view(&self, address: u64, length: u64) -> &[u8] {
        assert!(address >= self.address && address + length <= self.address + self.size as u64);
        // SAFETY: the range is inside the mapping, in a buffer that the driver has delivered.
        unsafe { std::slice::from_raw_parts(address as *const u8, length as usize) }
    }

    pub fn copy(&self, address: u64, length: u64) -> Vec<u8> {
        self.view(address, length).into()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and nothing borrows it.
        unsafe { libc::munmap(self.address as *mut _, self.size) };
    }
}

/// Takes over a descriptor that the driver has delivered.
pub fn adopt(fd: i32) -> File {
    // SAFETY: nothing else in this process knows of it.
    unsafe { File::from_raw_fd(fd) }
}

/// The child's pid in the parent. The process must have one thread.
pub fn fork() -> Option<Pid> {
    // SAFETY: with one thread, the child may do anything.
    match unsafe { nix::unistd::fork() }.unwrap() {
        ForkResult::Parent { child } => Some(child),
        ForkResult::Child => None,
    }
}

/// Makes `signal` interrupt system calls and do nothing else.
pub fn catch(signal: Signal, flags: SaFlags) {
    extern "C" fn nothing(_: i32) {}
    let action = SigAction::new(SigHandler::Handler(nothing), flags, SigSet::empty());
    // SAFETY: the handler does nothing.
    unsafe { sigaction(signal, &action) }.unwrap();
}

/// From now on system call `number` returns `errno` (0 for success) and does nothing; if `second`
/// is given, only when that is its second argument.
pub fn fake_syscall(number: libc::c_long, second: Option<u32>, errno: i32) {
    let op = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let load = |offset| op(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, offset);
    let unless = |k, skip| op(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, skip, k);
    let mut program = [
        load(0),
        unless(number as u32, 3),
        load(24),
        second.map_or(load(24), |value| unless(value, 1)),
        op(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | errno as u32),
        op(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    nix::sys::prctl::set_no_new_privs().unwrap();
    // SAFETY: the kernel reads `program` and the instructions that it points to.
    let result = unsafe { libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program) };
    assert_eq!(result, 0);
}

/// The system's allocator, with a count of its allocations.
#[derive(Debug)]
pub struct Counting(pub AtomicU64);

// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.0.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the caller's promises are the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}
