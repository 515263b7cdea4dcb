//! Runs `fsck.erofs`, which can only extract the whole.

use crate::bytes::{number, Bytes, CUT_SHORT};
use crate::destination::Job;
use crate::limits::{self, Budget};
use crate::progress::Progress;
use crate::{confined, sys, Contents};
use anyhow::{bail, ensure, Context, Result};
use nix::sys::statvfs::{statvfs, Statvfs};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(5);
const MEASURE_EVERY: Duration = Duration::from_millis(250);
/// A damaged image can make it spin.
const LONGEST_STALL: Duration = Duration::from_secs(60);

pub fn extract(bytes: &Bytes, job: &mut Job, directory: &Path) -> Result<()> {
    let superblock = bytes.array::<40>(1024)?;
    let size = number(&superblock, 36, 4) << number(&superblock, 12, 1).min(16);
    ensure!(size <= bytes.length, CUT_SHORT);
    job.budget.check(number(&superblock, 16, 8).min(u32::MAX.into()), 0)?;
    let bytes = match bytes.file() {
        Some(_) => bytes.clone(),
        None => job.spill(bytes.reader().take(size), size)?,
    };
    let image = bytes.file().context("the image is no file")?;

    let mut log = tempfile::tempfile_in(directory)?;
    let Job { budget, progress, .. } = job;
    let status = confined::within(directory, || {
        let mut child = start(image, directory, &log)?;
        let outcome = watch(&mut child, directory, budget, progress);
        // It has ended already, unless a limit was reached.
        let _ = child.kill().and_then(|()| child.wait());
        outcome
    })?;
    // It takes a failed write for damage, and a short one for success.
    let cache = directory.display();
    ensure!(has_room(directory), "cannot write to the cache in {cache}: No space left on device");
    if !status.success() {
        let mut complaint = Vec::new();
        log.rewind().and_then(|()| log.take(400).read_to_end(&mut complaint))?;
        let complaint = String::from_utf8_lossy(&complaint);
        let complaint = complaint.lines().next().unwrap_or_default();
        bail!(
            "fsck.erofs cannot extract it ({status}): {complaint}. It is damaged, or needs a newer \
             erofs-utils"
        );
    }
    let (entries, size) = measure(directory, &job.budget)?;
    job.budget.spend(entries, size)?;
    prune(directory, Path::new(""), job.contents)
}

fn has_room(directory: &Path) -> bool {
    /// A file system refuses writes a little before its last block is taken.
    const FEW_BLOCKS: libc::fsblkcnt_t = 16;
    let is_full = |room: Statvfs| {
        let lacks_blocks = room.blocks() > 0 && room.blocks_available() < FEW_BLOCKS;
        lacks_blocks || room.files() > 0 && room.files_available() == 0
    };
    !statvfs(directory).is_ok_and(is_full)
}

fn start(image: &File, directory: &Path, log: &File) -> Result<Child> {
    let mut extract = OsString::from("--extract=");
    extract.push(directory);
    let mut command = Command::new("fsck.erofs");
    command.arg(extract).args(["--no-preserve", "/proc/self/fd/0"]);
    command.stdin(image.try_clone()?).stdout(log.try_clone()?).stderr(log.try_clone()?);
    sys::end_with_this_thread(&mut command);
    match command.spawn() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!(
                "it is erofs, which takes the program fsck.erofs: install the package erofs-utils"
            )
        }
        child => child.context("cannot start fsck.erofs"),
    }
}

fn watch(
    child: &mut Child,
    directory: &Path,
    budget: &Budget,
    progress: &mut Progress,
) -> Result<ExitStatus> {
    let mut measured = Instant::now();
    let mut grown = Instant::now();
    let mut known = (0, 0);
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        std::thread::sleep(POLL);
        if measured.elapsed() < MEASURE_EVERY {
            continue;
        }
        let now = measure(directory, budget)?;
        progress.advance(now.1.saturating_sub(known.1));
        if now != known {
            known = now;
            grown = Instant::now();
        }
        ensure!(grown.elapsed() < LONGEST_STALL, "fsck.erofs makes no progress on it");
        measured = Instant::now();
    }
}

/// The entries and the bytes so far, which must be within the limits.
fn measure(root: &Path, budget: &Budget) -> Result<(u64, u64)> {
    let mut entries = 0;
    let mut size = 0;
    let mut pending: Vec<(PathBuf, usize)> = vec![(root.into(), 0)];
    while let Some((directory, depth)) = pending.pop() {
        limits::ensure_depth(depth)?;
        for entry in directory.read_dir()?.flatten() {
            let Ok(metadata) = entry.metadata() else { continue };
            limits::ensure_size(metadata.len(), limits::FILE_SIZE)?;
            entries += 1;
            size += metadata.len();
            budget.check(entries, size)?;
            if metadata.is_dir() {
                pending.push((entry.path(), depth + 1));
            }
        }
    }
    Ok((entries, size))
}

/// Leaves what the other file systems would have given.
fn prune(root: &Path, directory: &Path, contents: Contents) -> Result<()> {
    for entry in root.join(directory).read_dir()? {
        let entry = entry?;
        let path = directory.join(entry.file_name());
        let kind = entry.file_type()?;
        if kind.is_dir() && contents.enters(&path) {
            prune(root, &path, contents)?;
        } else if kind.is_dir() {
            fs::remove_dir_all(entry.path())?;
        } else if !kind.is_symlink() && !contents.keeps(&path) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}
