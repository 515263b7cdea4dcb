//! All that the model needs of the world.

use binder_ipc::Uid;
use nix::errno::Errno;
use std::os::fd::{OwnedFd, RawFd};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// The thread that makes a call, and the process around it.
pub trait Host {
    /// Copies from its memory up to the first bad address, and returns how much that was.
    fn read(&mut self, address: u64, into: &mut [u8]) -> usize;
    /// Copies each part to its memory. False if an address was bad.
    fn write(&mut self, parts: &[(u64, &[u8])]) -> bool;
    /// Writes into its receive buffer.
    fn fill(&mut self, offset: u64, bytes: &[u8]);
    /// The effective uid, now, of the process that opened the device.
    fn euid(&mut self) -> Uid;
    fn is_nonblocking(&mut self) -> bool;
    fn copy_descriptor(&mut self, fd: RawFd) -> Option<OwnedFd>;
    fn install_descriptor(&mut self, file: &OwnedFd) -> Option<RawFd>;
    fn close_descriptor(&mut self, fd: RawFd);
}

pub fn load<T: FromBytes + IntoBytes>(host: &mut impl Host, address: u64) -> Option<T> {
    let mut value = T::new_zeroed();
    let bytes = value.as_mut_bytes();
    (host.read(address, bytes) == bytes.len()).then_some(value)
}

pub fn store(
    host: &mut impl Host,
    address: u64,
    value: impl IntoBytes + Immutable,
) -> nix::Result<()> {
    host.write(&[(address, value.as_bytes())]).then_some(()).ok_or(Errno::EFAULT)
}
