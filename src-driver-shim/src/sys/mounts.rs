//! Mounts that are held by a descriptor before they are attached.

use super::calls::adopt;
use libc::AT_FDCWD;
use nix::errno::Errno;
use nix::NixPath;
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::Path;

/// A copy of what is at `path`, with the mounts below it.
pub fn clone_tree(path: &Path) -> nix::Result<OwnedFd> {
    let flags = libc::OPEN_TREE_CLONE | libc::OPEN_TREE_CLOEXEC | libc::AT_RECURSIVE as u32;
    path.with_nix_path(|path| {
        // SAFETY: `path` ends in NUL.
        adopt(unsafe { libc::syscall(libc::SYS_open_tree, AT_FDCWD, path.as_ptr(), flags) })
    })?
}

pub fn make_read_only(tree: &OwnedFd) -> nix::Result<()> {
    // `struct mount_attr`: what to set, what to clear, and two fields that stay zero.
    let attributes = [libc::MOUNT_ATTR_RDONLY, 0, 0, 0];
    let fd = tree.as_raw_fd();
    let flags = libc::AT_EMPTY_PATH | libc::AT_RECURSIVE;
    let size = size_of_val(&attributes);
    // SAFETY: the path ends in NUL, and the kernel reads `size` bytes of `attributes`.
    let result = unsafe {
        libc::syscall(libc::SYS_mount_setattr, fd, c"".as_ptr(), flags, &attributes, size)
    };
    Errno::result(result).map(drop)
}

pub fn attach(tree: &OwnedFd, path: &Path) -> nix::Result<()> {
    let fd = tree.as_raw_fd();
    let flags = libc::MOVE_MOUNT_F_EMPTY_PATH;
    // SAFETY: both paths end in NUL.
    let result = path.with_nix_path(|path| unsafe {
        libc::syscall(libc::SYS_move_mount, fd, c"".as_ptr(), AT_FDCWD, path.as_ptr(), flags)
    })?;
    Errno::result(result).map(drop)
}
