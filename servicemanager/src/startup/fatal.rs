//! Why the daemon stops, and with which exit code.

use crate::access::AccessError;
use android_image::FileError;
use binder_ipc::{OpenError, Uid};
use nix::errno::Errno;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
pub enum Fatal {
    #[error(transparent)]
    Open(#[from] OpenError),
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error("--root {0}")]
    Image(FileError),
    #[error("cannot tell the Android release: {0}; pass --android")]
    Release(String),
    #[error(
        "another service manager is running on {0} (EBUSY): stop it, or name another device; \
         `svcmgr doctor` describes it"
    )]
    Busy(PathBuf),
    #[error(
        "the kernel remembers that an earlier manager of {0} had a uid other than {1} (EPERM): run \
         as that uid, or use a new device, or reload the driver"
    )]
    OtherUid(PathBuf, Uid),
    #[error("a security module forbids managing {0}: allow this domain `binder set_context_mgr`")]
    Forbidden(PathBuf),
    #[error("{0} failed: {1}")]
    Device(PathBuf, Errno),
}

impl Fatal {
    pub fn exit_code(&self) -> u8 {
        match self {
            Fatal::Open(OpenError::Other(..)) | Fatal::Device(..) => 1,
            Fatal::Image(_) => 2,
            Fatal::Open(OpenError::Missing(_)) => 10,
            Fatal::Open(OpenError::Directory(_) | OpenError::NotBinder(..)) => 11,
            Fatal::Open(OpenError::Forbidden(_)) | Fatal::Forbidden(_) => 12,
            Fatal::Open(OpenError::Version(..)) => 13,
            Fatal::Busy(_) => 14,
            Fatal::OtherUid(..) => 15,
            Fatal::Access(AccessError::Selinux(_) | AccessError::PolicyFile(_)) => 16,
            Fatal::Access(AccessError::Contexts(_)) => 17,
            Fatal::Release(_) => 18,
            Fatal::Access(AccessError::Rules(_)) => 19,
        }
    }
}
