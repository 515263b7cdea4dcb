//! Reaching into a program: directly, or through the parent of the command that it came from.
//!
//! Under Yama only an ancestor may touch a process's memory and descriptors, and the driver is no
//! ancestor of a program that came by `join`. That command's parent then does it on request.

use crate::sys::{self, Listener};
use nix::errno::Errno;
use nix::sys::socket::{self, setsockopt, sockopt};
use nix::sys::time::TimeVal;
use nix::sys::uio::{process_vm_readv, process_vm_writev, RemoteIoVec};
use nix::unistd::Pid;
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// The most that one message carries.
const CHUNK: usize = 32 << 10;
/// A parent that takes longer has been stopped or is stuck, and is cut off.
const PATIENCE: TimeVal = TimeVal::new(5, 0);

/// Shorter than any request.
const FAREWELL: [u8; 1] = [0];

const READ: u32 = 0;
const WRITE: u32 = 1;
const COPY_FD: u32 = 2;

/// Followed by the bytes to write. The answer is an errno or 0, then the bytes read.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Request {
    action: u32,
    pid: i32,
    /// An address, or a descriptor's number.
    place: u64,
    length: u64,
}

pub fn read_memory(pid: Pid, address: u64, into: &mut [u8]) -> nix::Result<usize> {
    let remote = [RemoteIoVec { base: address as usize, len: into.len() }];
    process_vm_readv(pid, &mut [IoSliceMut::new(into)], &remote)
}

fn write_memory(pid: Pid, parts: &[(u64, &[u8])]) -> nix::Result<()> {
    // The driver writes an argument and a read buffer at most.
    for parts in parts.chunks(2) {
        let mut local = [IoSlice::new(&[]); 2];
        let mut remote = [RemoteIoVec { base: 0, len: 0 }; 2];
        for (index, &(address, bytes)) in parts.iter().enumerate() {
            local[index] = IoSlice::new(bytes);
            remote[index] = RemoteIoVec { base: address as usize, len: bytes.len() };
        }
        if process_vm_writev(pid, &local, &remote)? != remote[0].len + remote[1].len {
            return Err(Errno::EFAULT);
        }
    }
    Ok(())
}

/// A line of /proc/PID/status that names a process, such as `PPid:`.
pub fn pid_in_status(pid: Pid, field: &str) -> Option<Pid> {
    let status = std::fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let number = status.lines().find_map(|line| line.strip_prefix(field)?.trim().parse().ok());
    number.map(Pid::from_raw)
}

pub fn closes_on_exec(pid: Pid, fd: RawFd) -> Option<bool> {
    let info = std::fs::read_to_string(format!("/proc/{pid}/fdinfo/{fd}")).ok()?;
    let flags = info.lines().find_map(|line| line.strip_prefix("flags:"))?;
    Some(i32::from_str_radix(flags.trim(), 8).ok()? & libc::O_CLOEXEC != 0)
}

/// The driver's way into the programs under one filter.
#[derive(Debug)]
pub struct ProcessAccess(Option<OwnedFd>);

impl ProcessAccess {
    pub const DIRECT: ProcessAccess = ProcessAccess(None);

    /// Takes the filter that a joining parent sends first.
    pub fn through(parent: OwnedFd) -> Option<(ProcessAccess, Listener)> {
        setsockopt(&parent, sockopt::ReceiveTimeout, &PATIENCE).ok()?;
        let listener = sys::receive_with_fd(parent.as_fd(), &mut [0]).ok()?.1?;
        Some((ProcessAccess(Some(parent)), Listener::from_fd(listener)))
    }

    pub fn is_direct(&self) -> bool {
        self.0.is_none()
    }

    /// Tells the parent that its last program has gone, which it may not have seen yet.
    pub fn say_farewell(&self) {
        if let Some(parent) = &self.0 {
            let _ = sys::send_with_fd(parent.as_fd(), &FAREWELL, None);
        }
    }

    pub fn read(&self, pid: Pid, address: u64, into: &mut [u8]) -> nix::Result<usize> {
        match read_memory(pid, address, into) {
            Err(Errno::EPERM) => {}
            result => return result,
        }
        let mut done = 0;
        for chunk in into.chunks_mut(CHUNK) {
            let place = address.wrapping_add(done as u64);
            let length = match self.ask(READ, pid, place, &[], chunk) {
                Err(errno) if done == 0 => return Err(errno),
                result => result.map_or(0, |(length, _)| length),
            };
            done += length;
            if length < chunk.len() {
                break;
            }
        }
        Ok(done)
    }

    pub fn write(&self, pid: Pid, parts: &[(u64, &[u8])]) -> nix::Result<()> {
        match write_memory(pid, parts) {
            Err(Errno::EPERM) => {}
            result => return result,
        }
        for &(address, bytes) in parts {
            for (index, chunk) in bytes.chunks(CHUNK).enumerate() {
                self.ask(WRITE, pid, address.wrapping_add((index * CHUNK) as u64), chunk, &mut [])?;
            }
        }
        Ok(())
    }

    pub fn copy_fd(&self, pid: Pid, pidfd: BorrowedFd, fd: RawFd) -> nix::Result<OwnedFd> {
        match sys::pidfd_getfd(pidfd, fd) {
            Err(Errno::EPERM) => {
                self.ask(COPY_FD, pid, fd as u64, &[], &mut [])?.1.ok_or(Errno::EBADF)
            }
            result => result,
        }
    }

    fn ask(
        &self,
        action: u32,
        pid: Pid,
        place: u64,
        bytes: &[u8],
        into: &mut [u8],
    ) -> nix::Result<(usize, Option<OwnedFd>)> {
        let parent = self.0.as_ref().ok_or(Errno::EPERM)?.as_fd();
        let request = Request { action, pid: pid.as_raw(), place, length: into.len() as u64 };
        let mut answer = vec![0; 1 + into.len()];
        let (length, fd) = sys::send_with_fd(parent, &[request.as_bytes(), bytes].concat(), None)
            .and_then(|()| sys::receive_with_fd(parent, &mut answer))
            // A late answer must not pass for the answer to the next request.
            .inspect_err(|_| _ = socket::shutdown(parent.as_raw_fd(), socket::Shutdown::Both))?;
        if answer[0] != 0 {
            return Err(Errno::from_raw(answer[0].into()));
        }
        into[..length - 1].copy_from_slice(&answer[1..length]);
        Ok((length - 1, fd))
    }
}

/// A joining parent's part: takes one request from the driver, and answers it. False if the driver
/// has instead said that its work for this parent is over.
pub fn answer_request(driver: BorrowedFd) -> nix::Result<bool> {
    let mut message = vec![0; size_of::<Request>() + CHUNK];
    let (length, _) = sys::receive_with_fd(driver, &mut message)?;
    if message[..length] == FAREWELL {
        return Ok(false);
    }
    let (answer, fd) = answer(&message[..length]).unwrap_or_else(|it| (vec![it as u8], None));
    sys::send_with_fd(driver, &answer, fd.as_ref().map(AsFd::as_fd))?;
    Ok(true)
}

fn answer(message: &[u8]) -> nix::Result<(Vec<u8>, Option<OwnedFd>)> {
    let (request, bytes) = Request::read_from_prefix(message).map_err(|_| Errno::EINVAL)?;
    let pid = Pid::from_raw(request.pid);
    let mut answer = vec![0];
    let mut fd = None;
    match request.action {
        READ => {
            answer.resize(1 + CHUNK.min(request.length as usize), 0);
            let length = read_memory(pid, request.place, &mut answer[1..])?;
            answer.truncate(1 + length);
        }
        WRITE => write_memory(pid, &[(request.place, bytes)])?,
        _ => fd = Some(sys::pidfd_getfd(sys::pidfd_open(pid)?.as_fd(), request.place as RawFd)?),
    }
    Ok((answer, fd))
}
