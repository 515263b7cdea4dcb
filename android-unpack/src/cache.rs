//! The cache of unpacked images.
//!
//! An entry is a directory, named by a hash of what identifies its source files. Whoever uses it
//! holds a shared lock on it, and whoever fills it an exclusive one on its `build` file. It counts
//! only once `done` is there, so work that was interrupted is done again.

use crate::destination::Job;
use crate::limits::GIB;
use crate::Contents;
use anyhow::{ensure, Context, Result};
use nix::fcntl::{Flock, FlockArg};
use sha2::{Digest, Sha256};
use std::borrow::Cow;
use std::fs::{self, DirBuilder, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::SystemTime;

const MAX_SIZE: u64 = 8 * GIB;
/// Changes whenever the same image would give another tree.
const FORMAT: &str = "3";
const KEY_LENGTH: usize = 24;
const IMAGES: &str = "images";
const ROOT: &str = "root";
const DONE: &str = "done";

/// An image's files. They stay for as long as this does.
#[derive(Debug)]
pub struct Unpacked {
    /// What the device has as `/`.
    pub root: PathBuf,
    /// What was passed over, or chosen.
    pub notes: Vec<String>,
    _in_use: Flock<File>,
}

static DIRECTORY: OnceLock<Result<PathBuf, String>> = OnceLock::new();

/// The XDG one. A user who cannot write there gets a private directory under /tmp.
pub fn cache_directory() -> Result<PathBuf> {
    let choose = || {
        let variable =
            |name| std::env::var_os(name).map(PathBuf::from).filter(|it| it.is_absolute());
        let base = variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
        let private =
            std::env::temp_dir().join(format!("servicemanager-{}", nix::unistd::geteuid()));
        let usual = base.and_then(|base| own_directory(&base.join("servicemanager")).ok());
        usual.map_or_else(|| own_directory(&private), Ok)
    };
    let chosen = DIRECTORY.get_or_init(|| choose().map_err(|fault| format!("{fault:#}")));
    chosen.clone().map_err(anyhow::Error::msg)
}

fn own_directory(path: &Path) -> Result<PathBuf> {
    let fault = || format!("cannot keep a cache in {}: set XDG_CACHE_HOME", path.display());
    DirBuilder::new().recursive(true).mode(0o700).create(path).with_context(fault)?;
    let is_ours = |metadata: fs::Metadata| metadata.uid() == nix::unistd::geteuid().as_raw();
    let is_writable = nix::unistd::eaccess(path, nix::unistd::AccessFlags::W_OK).is_ok();
    ensure!(is_writable && is_ours(path.symlink_metadata()?) && is_ours(path.metadata()?), fault());
    Ok(path.into())
}

/// The path that the device knows a file by, if the file is one of an [`Unpacked`] image's.
#[doc(hidden)]
pub fn device_path(file: &Path) -> Option<PathBuf> {
    let is_key = |name: &[u8]| name.len() == KEY_LENGTH && name.iter().all(u8::is_ascii_hexdigit);
    let is_entry = |entry: &Path| {
        entry.file_name().is_some_and(|name| is_key(name.as_bytes()))
            && entry.parent().is_some_and(|images| images.ends_with(IMAGES))
    };
    let root =
        file.ancestors().find(|it| it.ends_with(ROOT) && it.parent().is_some_and(is_entry))?;
    Some(Path::new("/").join(file.strip_prefix(root).ok()?))
}

/// Turns each path into the cache into the path that the device knows the file by.
#[deprecated(note = "android-image's errors and labels now have the path on the device")]
pub fn without_cache_paths(text: &str) -> Cow<'_, str> {
    let Some(Ok(directory)) = DIRECTORY.get() else { return text.into() };
    let start = format!("{}/{IMAGES}/", directory.display());
    let mut pieces = text.split(&start);
    let mut shown = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.get(KEY_LENGTH..).and_then(|rest| rest.strip_prefix("/root")) {
            Some(path) if path.starts_with('/') => shown += path,
            Some(rest) => shown.extend(["/", rest]),
            None => shown.extend([&start, piece]),
        }
    }
    shown.into()
}

pub struct Cache {
    directory: PathBuf,
    max_size: u64,
}

impl Cache {
    pub fn of_user() -> Result<Cache> {
        Ok(Cache { directory: cache_directory()?.join(IMAGES), max_size: MAX_SIZE })
    }

    /// `fill` puts the files under the root that it is given, and returns its notes. `variant` is
    /// all else that the result depends on.
    pub fn get(
        &self,
        sources: &[PathBuf],
        variant: &str,
        contents: Contents,
        fill: impl FnOnce(&mut Job, &Path) -> Result<Vec<String>>,
    ) -> Result<Unpacked> {
        let mut entry = self.directory.join(key(sources, variant, Contents::Programs)?);
        let mut contents_of_entry = Contents::Programs;
        if !entry.join(DONE).exists() {
            entry = self.directory.join(key(sources, variant, contents)?);
            contents_of_entry = contents;
        }
        let in_use =
            enter(&entry).with_context(|| format!("cannot write to {}", entry.display()))?;
        if !entry.join(DONE).exists() {
            let _building = lock(File::create(entry.join("build"))?, FlockArg::LockExclusive)?;
            if !entry.join(DONE).exists() {
                build(&entry, contents_of_entry, fill)?;
                self.trim();
            }
        }
        // An entry that cannot be marked as used only goes sooner.
        let _ = in_use.set_modified(SystemTime::now());
        let done = fs::read_to_string(entry.join(DONE))?;
        let notes = done.lines().skip(1).map(String::from).collect();
        Ok(Unpacked { root: entry.join(ROOT), notes, _in_use: in_use })
    }

    /// Removes what was never finished, and the least recently used beyond the limit. An entry that
    /// is in use, or cannot be removed, stays.
    fn trim(&self) {
        let Ok(listing) = self.directory.read_dir() else { return };
        let mut entries = Vec::from_iter(listing.flatten().map(|entry| entry.path()));
        entries.sort_by_cached_key(|entry| entry.metadata().and_then(|it| it.modified()).ok());
        let size_of = |entry: &PathBuf| {
            let done = fs::read_to_string(entry.join(DONE)).ok()?;
            done.lines().next()?.parse::<u64>().ok()
        };
        let mut total: u64 = entries.iter().filter_map(size_of).sum();
        for entry in &entries {
            let size = size_of(entry);
            if size.is_some() && total <= self.max_size {
                continue;
            }
            let Ok(directory) = File::open(entry) else { continue };
            if let Ok(_unused) = lock(directory, FlockArg::LockExclusiveNonblock) {
                let _ = fs::remove_file(entry.join(DONE));
                let _ = fs::remove_dir_all(entry);
                total -= size.unwrap_or(0).min(total);
            }
        }
    }
}

/// A change of content changes the status time, which no program can set back.
fn key(sources: &[PathBuf], variant: &str, contents: Contents) -> Result<String> {
    let mut hash = Sha256::new();
    hash.update(format!("{FORMAT} {} {contents:?} {variant}\0", env!("CARGO_PKG_VERSION")));
    for source in sources {
        let file = source.metadata()?;
        let times = [file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
        hash.update(format!("{} {} {} {times:?} ", file.dev(), file.ino(), file.size()));
        hash.update(source.file_name().unwrap_or_default().as_bytes());
        hash.update([0]);
    }
    Ok(hash.finalize()[..KEY_LENGTH / 2]
        .iter()
        .fold(String::new(), |key, byte| key + &format!("{byte:02x}")))
}

fn lock(file: File, how: FlockArg) -> std::io::Result<Flock<File>> {
    Flock::lock(file, how).map_err(|(_, errno)| errno.into())
}

/// Another run may remove the directory between our opening and our locking it.
fn enter(entry: &Path) -> std::io::Result<Flock<File>> {
    loop {
        fs::create_dir_all(entry)?;
        let directory = match File::open(entry) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => continue,
            opened => lock(opened?, FlockArg::LockShared)?,
        };
        let locked = directory.metadata()?.ino();
        if entry.metadata().is_ok_and(|named| named.ino() == locked) {
            return Ok(directory);
        }
    }
}

fn build(
    entry: &Path,
    contents: Contents,
    fill: impl FnOnce(&mut Job, &Path) -> Result<Vec<String>>,
) -> Result<()> {
    // What an interrupted run has started may still be writing, so each run has a scratch of its own.
    for leftover in entry.read_dir()?.flatten().filter(|it| it.path().is_dir()) {
        let _ = fs::remove_dir_all(leftover.path());
    }
    let scratch = tempfile::tempdir_in(entry)?;
    let root = scratch.path().join(ROOT);
    fs::create_dir(&root)?;
    let notes = fill(&mut Job::new(scratch.path(), contents), &root)?;
    let mut done = size_on_disk(&root).to_string();
    for note in notes {
        done.extend(["\n", &note.replace('\n', " ")]);
    }
    fs::rename(&root, entry.join(ROOT))?;
    fs::write(scratch.path().join(DONE), done)?;
    Ok(fs::rename(scratch.path().join(DONE), entry.join(DONE))?)
}

fn size_on_disk(path: &Path) -> u64 {
    let Ok(metadata) = path.symlink_metadata() else { return 0 };
    let entries = metadata.is_dir().then(|| path.read_dir().ok()).flatten();
    let below = entries.into_iter().flatten().flatten().map(|entry| size_on_disk(&entry.path()));
    metadata.blocks() * 512 + below.sum::<u64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_go_but_never_one_in_use() {
        let directory = tempfile::tempdir().unwrap();
        let cache = Cache { directory: directory.path().into(), max_size: 3_500_000 };
        let get = |variant| {
            let fill = |_: &mut Job, root: &Path| {
                fs::write(root.join("file"), vec![1; 1_000_000])?;
                Ok(Vec::new())
            };
            // File times are coarse.
            std::thread::sleep(std::time::Duration::from_millis(20));
            cache.get(&[], variant, Contents::Programs, fill).unwrap()
        };
        let in_use = get("in use");
        let roots = ["used again", "old", "used again", "new"].map(|variant| get(variant).root);
        assert_eq!(roots.map(|root| root.exists()), [true, false, true, true]);
        assert!(in_use.root.exists());
    }
}
