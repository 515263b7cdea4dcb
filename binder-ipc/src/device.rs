//! An open, mapped Binder device.

use crate::abi::{self, FlatObject, NodeInfoForRef};
use crate::sys::{self, Mapping};
use crate::{Commands, Events, Handle, Reader};
use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Why a device cannot be used. Each message ends with the cure.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(
        "{0} does not exist: load the driver (modprobe binder_linux devices=binder,hwbinder,\
         vndbinder), name another device, or run under `binder-shim run`"
    )]
    Missing(PathBuf),
    #[error("{0} is a directory: name a device in it, such as {0}/binder")]
    Directory(PathBuf),
    #[error("{0} is not a Binder device ({1}): name one, such as /dev/binder")]
    NotBinder(PathBuf, Errno),
    #[error(
        "no permission to use {0}: Binder devices need mode 0666 (chmod 666 {0}); if it has that, \
         look for a security module's denial"
    )]
    Forbidden(PathBuf),
    #[error(
        "{0} speaks Binder protocol {1} and this program speaks 8: use a kernel built without \
         CONFIG_ANDROID_BINDER_IPC_32BIT"
    )]
    Version(PathBuf, i32),
    #[error("cannot open and map {0}: {1}")]
    Other(PathBuf, io::Error),
}

#[derive(Debug)]
pub struct Device {
    mapping: Mapping,
    file: File,
}

impl Device {
    /// [`Self::default_mapping`] where pages have 4 KiB.
    pub const DEFAULT_MAPPING: usize = (1 << 20) - 2 * 4096;

    /// What libbinder maps: 1 MiB less two pages.
    pub fn default_mapping() -> usize {
        (1 << 20) - 2 * sys::page_size()
    }

    /// Opens the device, checks its protocol version and maps a receive buffer of `size` bytes.
    pub fn open(path: &Path, size: usize) -> Result<Device, OpenError> {
        let explain = |error: io::Error| match error.raw_os_error().map(Errno::from_raw) {
            Some(Errno::ENOENT | Errno::ENOTDIR) => OpenError::Missing(path.into()),
            Some(Errno::EISDIR) => OpenError::Directory(path.into()),
            Some(Errno::EACCES | Errno::EPERM) => OpenError::Forbidden(path.into()),
            Some(errno @ (Errno::ENXIO | Errno::ENODEV)) => {
                OpenError::NotBinder(path.into(), errno)
            }
            _ => OpenError::Other(path.into(), error),
        };
        let mut options = File::options();
        let file = options.read(true).write(true).custom_flags(libc::O_NOCTTY).open(path);
        let file = file.map_err(explain)?;
        let mut version = 0;
        match retry(|| sys::ioctl(file.as_fd(), abi::BINDER_VERSION, &mut version)) {
            Err(Errno::EACCES) => return Err(OpenError::Forbidden(path.into())),
            Err(errno @ (Errno::ENFILE | Errno::EMFILE | Errno::ENOMEM)) => {
                return Err(OpenError::Other(path.into(), errno.into()))
            }
            Err(errno) => return Err(OpenError::NotBinder(path.into(), errno)),
            Ok(()) if version != abi::PROTOCOL_VERSION => {
                return Err(OpenError::Version(path.into(), version))
            }
            Ok(()) => {}
        }
        let mapping = retry(|| Mapping::new(file.as_fd(), size));
        Ok(Device { mapping: mapping.map_err(|errno| explain(errno.into()))?, file })
    }

    /// Claims handle 0 with the ioctl that every kernel has.
    pub fn become_context_manager(&self) -> nix::Result<()> {
        retry(|| sys::ioctl(self.as_fd(), abi::BINDER_SET_CONTEXT_MGR, &mut 0i32))
    }

    /// Claims handle 0 and asks for each caller's security label.
    pub fn become_context_manager_with_labels(&self) -> nix::Result<()> {
        let flags = abi::FLAT_BINDER_FLAG_TXN_SECURITY_CTX;
        let mut node = FlatObject { flags, ..FlatObject::default() };
        retry(|| sys::ioctl(self.as_fd(), abi::BINDER_SET_CONTEXT_MGR_EXT, &mut node))
    }

    /// The strong references to the node behind `handle`. Only the context manager may ask.
    pub fn strong_count(&self, handle: Handle) -> nix::Result<u32> {
        let mut info = NodeInfoForRef { handle: handle.0, ..NodeInfoForRef::default() };
        retry(|| sys::ioctl(self.as_fd(), abi::BINDER_GET_NODE_INFO_FOR_REF, &mut info))?;
        Ok(info.strong_count)
    }

    pub fn set_nonblocking(&self, nonblocking: bool) -> nix::Result<()> {
        sys::set_status_flags(self.as_fd(), if nonblocking { libc::O_NONBLOCK } else { 0 })
    }

    /// Waits until this thread has something to read; false if the time or a signal came first.
    pub fn wait_readable(&self, timeout: Duration) -> nix::Result<bool> {
        let millis = timeout.as_micros().div_ceil(1000);
        let timeout = PollTimeout::try_from(millis).unwrap_or(PollTimeout::MAX);
        match poll(&mut [PollFd::new(self.as_fd(), PollFlags::POLLIN)], timeout) {
            Err(Errno::EINTR) => Ok(false),
            result => Ok(result? > 0),
        }
    }

    /// Writes `commands`, then reads into `buffer` unless it is empty. The driver stops at a
    /// transaction that fails; what it did not take stays in `commands`.
    pub fn exchange<'b>(
        &self,
        commands: &mut Commands,
        buffer: &'b mut [u8],
    ) -> nix::Result<Events<'_, 'b>> {
        let (written, read, result) = sys::write_read(self.as_fd(), &commands.0, buffer);
        commands.0.drain(..written.min(commands.0.len()));
        match result {
            Ok(()) | Err(Errno::EINTR | Errno::EAGAIN) => {
                Ok(Events { mapping: &self.mapping, stream: Reader::new(&buffer[..read], &[]) })
            }
            Err(errno) => Err(errno),
        }
    }
}

impl AsFd for Device {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn retry<T>(mut call: impl FnMut() -> nix::Result<T>) -> nix::Result<T> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return result,
        }
    }
}
