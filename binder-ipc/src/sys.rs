//! The system calls that need `unsafe`.

use crate::abi::{self, WriteRead};
use crate::{Object, Reader};
use nix::errno::Errno;
use nix::sys::mman::{mmap, munmap, MapFlags, ProtFlags};
use std::ffi::c_void;
use std::mem::size_of;
use std::num::NonZeroUsize;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::ptr::NonNull;
use zerocopy::{FromBytes, IntoBytes};

/// An ioctl whose argument holds no pointers.
pub fn ioctl<T: FromBytes + IntoBytes>(
    fd: BorrowedFd,
    request: u32,
    arg: &mut T,
) -> nix::Result<()> {
    if request == abi::BINDER_WRITE_READ || abi::argument_size(request) != size_of::<T>() {
        return Err(Errno::EINVAL);
    }
    // SAFETY: the driver touches only the bytes that the request's size names, which are `arg`,
    // and any bytes are a valid `T`.
    Errno::result(unsafe { libc::ioctl(fd.as_raw_fd(), request as _, arg as *mut T) }).map(drop)
}

/// Not through `nix`, whose `fcntl` differs between the versions that AOSP trees carry.
pub fn set_status_flags(fd: BorrowedFd, flags: libc::c_int) -> nix::Result<()> {
    // SAFETY: no pointers.
    Errno::result(unsafe { libc::fcntl(fd.as_raw_fd(), libc::F_SETFL, flags) }).map(drop)
}

/// Returns the bytes written and read, which count even when the call fails.
pub fn write_read(
    fd: BorrowedFd,
    write: &[u8],
    read: &mut [u8],
) -> (usize, usize, nix::Result<()>) {
    let mut arg = WriteRead {
        write_size: write.len() as u64,
        write_buffer: write.as_ptr() as u64,
        read_size: read.len() as u64,
        read_buffer: read.as_mut_ptr() as u64,
        ..WriteRead::default()
    };
    // SAFETY: the driver writes only to `arg` and `read`. Addresses inside the commands are only
    // read, by the kernel, which survives bad ones.
    let result = unsafe { libc::ioctl(fd.as_raw_fd(), abi::BINDER_WRITE_READ as _, &mut arg) };
    (arg.write_consumed as usize, arg.read_consumed as usize, Errno::result(result).map(drop))
}

/// Takes over the descriptors that the driver installed for a transaction. Call it once for each.
pub fn adopt_descriptors(received: &Reader) -> Vec<OwnedFd> {
    let adopt = |object| match object {
        // SAFETY: the driver opened this descriptor for us as it delivered the parcel, and nothing
        // else knows of it yet.
        Object::Fd(fd) => Some(unsafe { OwnedFd::from_raw_fd(fd) }),
        _ => None,
    };
    received.objects().filter_map(adopt).collect()
}

pub fn page_size() -> usize {
    // SAFETY: no pointers. It cannot fail for this name.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// The read-only window in which the driver leaves incoming transactions.
#[derive(Debug)]
pub struct Mapping {
    start: NonNull<c_void>,
    length: usize,
}

// SAFETY: the mapping is process-wide, and this process only reads it.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// The driver uses whole pages, so a buffer can lie beyond the `length` that was asked for.
    pub fn new(fd: BorrowedFd, length: usize) -> nix::Result<Self> {
        let length = length.checked_next_multiple_of(page_size()).ok_or(Errno::EINVAL)?;
        let size = NonZeroUsize::new(length).ok_or(Errno::EINVAL)?;
        let flags = MapFlags::MAP_PRIVATE | MapFlags::MAP_NORESERVE;
        // SAFETY: the kernel picks an address that is not in use.
        let start = unsafe { mmap(None, size, ProtFlags::PROT_READ, flags, fd, 0) }?;
        Ok(Mapping { start, length })
    }

    /// The bytes from `address` to the end of the window.
    fn room_at(&self, address: u64) -> Option<usize> {
        let offset = usize::try_from(address).ok()?.checked_sub(self.start.as_ptr() as usize)?;
        self.length.checked_sub(offset)
    }

    /// Part of a delivered buffer. The caller drops it before freeing that buffer.
    pub fn bytes(&self, address: u64, length: u64) -> Option<&[u8]> {
        let room = self.room_at(address).filter(|&room| length <= room as u64)?;
        // SAFETY: the range lies inside the mapping, and the driver leaves a delivered buffer
        // alone until it is freed.
        Some(unsafe {
            let first = self.start.as_ptr().cast::<u8>().add(self.length - room);
            std::slice::from_raw_parts(first, length as usize)
        })
    }

    /// The NUL-terminated text at `address` in a delivered buffer, without the NUL.
    pub fn c_string(&self, address: u64) -> Option<&[u8]> {
        let room = self.room_at(address)?;
        // SAFETY: `strnlen` stops at the NUL that the driver wrote, or at the end of the mapping.
        let length = unsafe { libc::strnlen(address as *const libc::c_char, room) };
        self.bytes(address, length as u64)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and every slice of it borrowed `self`. It cannot fail.
        let _ = unsafe { munmap(self.start, self.length) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::os::fd::AsFd;

    #[test]
    fn a_mapping_reaches_to_the_end_of_its_last_page() {
        let file = std::fs::File::open(std::env::current_exe().unwrap()).unwrap();
        let mapping = Mapping::new(file.as_fd(), page_size() + 8).unwrap();
        let end = mapping.start.as_ptr() as u64 + 2 * page_size() as u64;
        assert_eq!(mapping.bytes(end - 8, 8).map(<[u8]>::len), Some(8));
        assert_eq!(mapping.bytes(end - 8, 9), None);
    }
}
