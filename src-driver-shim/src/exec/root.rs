//! The root directory that the program sees: a file system of our own, with the image's on it.

use crate::namespace::mirror;
use crate::sys::mounts;
use crate::world::Bind;
use anyhow::{ensure, Context, Result};
use nix::mount::{mount, MsFlags};
use nix::sched::{unshare, CloneFlags};
use nix::unistd::{chroot, getegid, geteuid};
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{symlink, PermissionsExt};
use std::path::{Path, PathBuf};

/// Where it is put together, once all that comes from there is in hand.
const WORKSHOP: &str = "/dev";
const FORBIDDEN: &str =
    "`exec` needs user and mount namespaces, which this host forbids. On Ubuntu, load \
    binder-shim's AppArmor profile; a container must allow `unshare` and `mount`";

#[derive(Debug)]
pub enum Entry {
    ReadOnly(PathBuf),
    Shared(PathBuf),
    File(Vec<u8>),
    /// Hides a file of the image under the one at this path.
    Cover(&'static str),
    /// Lays the directory at this path, which earlier entries have filled, over what is there.
    Over(PathBuf),
    Directory,
    Link(&'static str),
}

/// Makes this process's root hold the entries and then the binds, in their order.
pub fn enter(entries: &[(PathBuf, Entry)], binds: &[Bind]) -> Result<()> {
    // Root may read the image only while it is still root.
    let is_privileged = geteuid().is_root() && unshare(CloneFlags::CLONE_NEWNS).is_ok();
    if !is_privileged {
        enter_namespaces()?;
    }
    mount(None::<&str>, "/", None::<&str>, MsFlags::MS_REC | MsFlags::MS_PRIVATE, None::<&str>)
        .context(FORBIDDEN)?;
    let take = |entry: &Entry| match entry {
        Entry::ReadOnly(source) => read_only(source).map(Some),
        Entry::Shared(source) => match mounts::clone_tree(source) {
            // It was there a moment ago, so only a trap made it seem to be.
            Err(nix::Error::ENOENT) => anyhow::bail!("`exec` does not work under path traps"),
            tree => Ok(Some(tree?)),
        },
        _ => Ok(None),
    };
    let trees =
        entries.iter().map(|(path, entry)| take(entry).with_context(|| path.display().to_string()));
    let trees = trees.collect::<Result<Vec<_>>>()?;
    let bound = binds.iter().map(|Bind { host, .. }| {
        mounts::clone_tree(host).with_context(|| format!("cannot bind {}", host.display()))
    });
    let bound = bound.collect::<Result<Vec<_>>>()?;
    if is_privileged {
        enter_namespaces()?;
    }
    mount(Some("android"), WORKSHOP, Some("tmpfs"), MsFlags::MS_NOSUID, Some("mode=755"))?;
    std::env::set_current_dir(WORKSHOP)?;
    for ((path, entry), tree) in entries.iter().zip(trees) {
        let path = in_workshop(path);
        place(&path, entry, tree).with_context(|| format!("cannot make /{}", path.display()))?;
    }
    mount(Some("."), "/", None::<&str>, MsFlags::MS_MOVE, None::<&str>)?;
    chroot(".")?;
    std::env::set_current_dir("/")?;
    // Only now do the image's links lead where they should.
    for (Bind { guest, .. }, tree) in binds.iter().zip(bound) {
        bind(&tree, guest).with_context(|| format!("cannot bind to {}", guest.display()))?;
    }
    Ok(())
}

fn in_workshop(path: &Path) -> PathBuf {
    path.strip_prefix("/").unwrap_or(path).into()
}

fn is_directory(tree: &OwnedFd) -> io::Result<bool> {
    Ok(File::from(tree.try_clone()?).metadata()?.is_dir())
}

/// Makes something at `path` for the tree to be mounted on, unless it is there.
fn make_mount_point(tree: &OwnedFd, path: &Path) -> io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    match is_directory(tree)? {
        _ if path.exists() => Ok(()),
        true => fs::create_dir(path),
        false => File::create(path).map(drop),
    }
}

fn bind(tree: &OwnedFd, path: &Path) -> Result<()> {
    if make_mount_point(tree, path).is_err() {
        let nearest = path.ancestors().find(|it| it.exists()).unwrap_or(path);
        make_writable(&nearest.canonicalize()?)?;
        make_mount_point(tree, path)?;
    }
    ensure!(is_directory(tree)? == path.is_dir(), "one of the two is a directory, and one is not");
    Ok(mounts::attach(tree, &path.canonicalize()?)?)
}

/// Covers a directory of the image or of sysfs with one of our own, which has the same entries.
fn make_writable(directory: &Path) -> Result<()> {
    let covered = File::open(directory)?;
    let entries = fs::read_dir(format!("/proc/self/fd/{}", covered.as_raw_fd()))?;
    mount(Some("android"), directory, Some("tmpfs"), MsFlags::MS_NOSUID, Some("mode=755"))?;
    for entry in entries {
        let entry = entry?;
        mirror(&entry, &directory.join(entry.file_name()))?;
    }
    Ok(())
}

fn read_only(source: &Path) -> Result<OwnedFd> {
    let tree = mounts::clone_tree(source)?;
    mounts::make_read_only(&tree)?;
    Ok(tree)
}

/// In here anyone is root, as bionic wants the owner of the properties to be, and has no power over the host.
fn enter_namespaces() -> Result<()> {
    let (uid, gid) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS).context(FORBIDDEN)?;
    for (file, text) in [
        ("setgroups", "deny".into()),
        ("uid_map", format!("0 {uid} 1")),
        ("gid_map", format!("0 {gid} 1")),
    ] {
        fs::write(format!("/proc/self/{file}"), text).context(FORBIDDEN)?;
    }
    Ok(())
}

fn place(path: &Path, entry: &Entry, tree: Option<OwnedFd>) -> Result<()> {
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent)?;
    }
    match (entry, tree) {
        (_, Some(tree)) => {
            make_mount_point(&tree, path)?;
            mounts::attach(&tree, path)?;
        }
        (Entry::File(bytes), _) => {
            fs::write(path, bytes)?;
            fs::set_permissions(path, Permissions::from_mode(0o755))?;
        }
        (Entry::Cover(source), _) => {
            mounts::attach(&read_only(&in_workshop(source.as_ref()))?, path)?
        }
        (Entry::Over(upper), _) => {
            let layers = format!("lowerdir={}:{}", upper.display(), path.display());
            fs::create_dir_all(path)?;
            mount(Some("overlay"), path, Some("overlay"), MsFlags::MS_RDONLY, Some(&*layers))
                .context("--overlay needs a kernel with overlayfs")?;
        }
        (Entry::Link(target), _) => symlink(target, path)?,
        _ => fs::create_dir_all(path)?,
    }
    Ok(())
}
