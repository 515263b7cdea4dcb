//! A private /dev: the host's entries, and real files for ours.
//!
//! Each of our devices is a null device, so opening it needs no help from us. The supervisor tells
//! it from /dev/null at the first Binder call that is made on it.

use crate::devices::{Devices, Entry, BINDERFS, FEATURE_IS_ON};
use crate::sys::{self, mounts, FileId};
use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::mount::{mount, MsFlags};
use nix::sched::{setns, unshare, CloneFlags};
use nix::sys::stat::{fstat, makedev, mknod, Mode, SFlag};
use nix::unistd::{chroot, fchdir, getegid, geteuid};
use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{symlink, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

/// The major and minor numbers of /dev/null.
pub const NULL_DEVICE: [u32; 2] = [1, 3];
const DEV: &str = "/dev";
/// The host's own /dev, where devices that are plugged in later appear.
pub const HOST_DEV: &str = "/dev/.host";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Root's, who stays the host's root.
    Mount,
    UserAndMount,
}

impl Kind {
    fn flags(self) -> CloneFlags {
        match self {
            Kind::Mount => CloneFlags::CLONE_NEWNS,
            Kind::UserAndMount => CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS,
        }
    }
}

#[derive(Debug)]
pub struct Namespace {
    kind: Kind,
    /// Nodes of our own making, which only root can have. They can be moved, linked and removed.
    nodes: Vec<(FileId, Entry)>,
    /// Where /dev/null itself is mounted.
    mounts: Vec<(PathBuf, Entry)>,
}

/// The entry of /dev that `path` is, or lies under.
fn top_in_dev(path: &Path) -> Option<PathBuf> {
    let first = path.strip_prefix(DEV).ok()?.iter().next()?;
    Some(Path::new(DEV).join(first))
}

/// Whether `path` will be in a directory of our own. To be asked before /dev is covered.
fn is_ours_to_make(path: &Path) -> bool {
    top_in_dev(path).is_some_and(|top| top == path || top == Path::new(BINDERFS) || !top.exists())
}

/// A device that would need a new file in one of the host's directories.
pub fn unplaceable(devices: &Devices) -> Option<&Path> {
    let mut paths = devices.files().map(|(path, _)| path.as_path());
    paths.find(|path| !is_ours_to_make(path) && !path.exists())
}

impl Namespace {
    /// Tries it in a child, since a failure half-way cannot be undone. Returns what failed.
    pub fn rehearse(devices: &Devices) -> Result<Option<String>> {
        const SUCCESS: &str = ".";
        let (from_child, to_parent) = nix::unistd::pipe()?;
        let Some(child) = sys::fork()? else {
            let verdict = match Namespace::enter(devices) {
                Ok(_) => SUCCESS.into(),
                Err(error) => format!("{error:#}"),
            };
            let _ = File::from(to_parent).write_all(verdict.as_bytes());
            std::process::exit(0)
        };
        drop(to_parent);
        let mut verdict = String::new();
        File::from(from_child).read_to_string(&mut verdict)?;
        // With SIGCHLD ignored there is nothing to collect.
        let _ = nix::sys::wait::waitpid(child, None);
        Ok(match verdict.as_str() {
            SUCCESS => None,
            "" => Some("the attempt was killed".into()),
            _ => Some(verdict),
        })
    }

    pub fn enter(devices: &Devices) -> Result<Namespace> {
        let uid = geteuid();
        let gid = getegid();
        let kind = if uid.is_root() { Kind::Mount } else { Kind::UserAndMount };
        unshare(kind.flags()).context("unshare")?;
        if kind == Kind::UserAndMount {
            fs::write("/proc/self/setgroups", "deny").context("setgroups")?;
            fs::write("/proc/self/uid_map", format!("{uid} {uid} 1")).context("uid_map")?;
            fs::write("/proc/self/gid_map", format!("{gid} {gid} 1")).context("gid_map")?;
        }
        // The host's later mounts arrive here, and none of ours leaves.
        let one_way = MsFlags::MS_REC | MsFlags::MS_SLAVE;
        mount(None::<&str>, "/", None::<&str>, one_way, None::<&str>).context("mount")?;

        let paths = devices.files().map(|(path, _)| path);
        let taken = paths.filter(|path| is_ours_to_make(path)).filter_map(|it| top_in_dev(it));
        let taken = Vec::from_iter(taken.chain([HOST_DEV.into()]));
        let here = std::env::current_dir();
        cover_dev(&taken).context("a private /dev")?;
        let mut namespace = Namespace { kind, nodes: Vec::new(), mounts: Vec::new() };
        for (path, entry) in devices.files() {
            namespace.place(path, *entry).with_context(|| path.display().to_string())?;
        }
        if let Some(here) = here.ok().filter(|here| here.starts_with(DEV)) {
            let _ = std::env::set_current_dir(here);
        }
        Ok(namespace)
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn place(&mut self, path: &Path, entry: Entry) -> io::Result<()> {
        if let Some(directory) = path.parent() {
            make_directories(directory)?;
        }
        if entry == Entry::Feature {
            fs::write(path, FEATURE_IS_ON)?;
            return fs::set_permissions(path, Permissions::from_mode(0o444));
        }
        if !path.exists() {
            if let Ok(node) = make_node(path) {
                self.nodes.push((node, entry));
                return Ok(());
            }
            File::create(path)?;
        }
        // Read-only, or a `chmod` of it would change the host's /dev/null.
        let null = mounts::clone_tree(Path::new("/dev/null"))?;
        mounts::make_read_only(&null)?;
        let path = path.canonicalize()?;
        mounts::attach(&null, &path)?;
        self.mounts.push((path, entry));
        Ok(())
    }

    /// Whether a descriptor that /proc shows as `path` is worth a closer look.
    pub fn may_hold(&self, path: &Path) -> bool {
        path.starts_with(DEV) || self.mounts.iter().any(|(known, _)| known == path)
    }

    /// What `file` is an open of.
    pub fn identify(&self, file: &OwnedFd) -> Option<Entry> {
        let stat = fstat(file).ok().filter(|stat| stat.st_rdev == null_device())?;
        if let Some(&(_, entry)) = self.nodes.iter().rfind(|(id, _)| *id == FileId::from(stat)) {
            return Some(entry);
        }
        let path = fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd())).ok()?;
        self.mounts.iter().rfind(|(known, _)| *known == path).map(|&(_, entry)| entry)
    }
}

fn null_device() -> libc::dev_t {
    makedev(NULL_DEVICE[0].into(), NULL_DEVICE[1].into())
}

/// With modes that do not depend on the umask.
fn make_directories(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.exists()) else { return Ok(()) };
    make_directories(parent)?;
    fs::create_dir(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o755))
}

fn make_node(path: &Path) -> io::Result<FileId> {
    mknod(path, SFlag::S_IFCHR, Mode::empty(), null_device())?;
    fs::set_permissions(path, Permissions::from_mode(0o666))?;
    let file = File::open(path).inspect_err(|_| _ = fs::remove_file(path))?;
    Ok(FileId::of(&file)?)
}

/// Puts a file system of our own on /dev, with all of the host's entries but those `taken`.
fn cover_dev(taken: &[PathBuf]) -> io::Result<()> {
    let host = mounts::clone_tree(Path::new(DEV))?;
    mount(Some("binder-shim"), DEV, Some("tmpfs"), MsFlags::MS_NOSUID, Some("mode=755"))?;
    fs::create_dir(HOST_DEV)?;
    mounts::attach(&host, Path::new(HOST_DEV))?;
    for entry in fs::read_dir(HOST_DEV)? {
        let entry = entry?;
        let path = Path::new(DEV).join(entry.file_name());
        if taken.contains(&path) {
            continue;
        }
        match mirror(&entry, &path) {
            // It was unplugged meanwhile, or is closed to us anyway.
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EACCES)) => {}
            result => result?,
        }
    }
    Ok(())
}

/// Makes `path` show what `entry` is.
pub fn mirror(entry: &fs::DirEntry, path: &Path) -> io::Result<()> {
    let kind = entry.file_type()?;
    if kind.is_symlink() {
        return symlink(fs::read_link(entry.path())?, path);
    }
    // The kernel looks for `pts` beside this node, and would not see past a mount of it alone.
    if entry.file_name() == "ptmx" {
        return symlink(entry.path(), path);
    }
    let tree = mounts::clone_tree(&entry.path())?;
    if kind.is_dir() {
        fs::create_dir(path)?;
    } else {
        // A listing gives the type of what lies under a mount. Anyone may make the character device 0:0.
        let kind = SFlag::from_bits_truncate(entry.metadata()?.mode() & libc::S_IFMT);
        mknod(path, kind, Mode::empty(), 0).or_else(|_| File::create(path).map(drop))?;
    }
    Ok(mounts::attach(&tree, path)?)
}

/// Enters the namespace and the root directory of the process behind `pidfd`.
pub fn follow(kind: Kind, pidfd: &OwnedFd, root: &OwnedFd) -> Result<(), Errno> {
    let open_here = || nix::fcntl::open(".", OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty());
    let path = std::env::current_dir();
    let before = open_here();
    setns(pidfd, kind.flags())?;
    fchdir(root)?;
    chroot(".")?;
    // By its path if that leads to the same directory, so that `..` and `getcwd` work.
    let is_in_dev = path.as_ref().is_ok_and(|path| path == Path::new(DEV));
    let is_found = path.and_then(std::env::set_current_dir).is_ok();
    let Ok(before) = before else { return Ok(()) };
    if is_found && (is_in_dev || open_here().and_then(FileId::of) == FileId::of(&before)) {
        return Ok(());
    }
    fchdir(&before)
}
