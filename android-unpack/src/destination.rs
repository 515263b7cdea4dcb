//! Writing an image's files, within the limits, and never through a link.

use crate::bytes::{Bytes, CUT_SHORT};
use crate::contents::Contents;
use crate::limits::{self, Budget};
use crate::progress::Progress;
use anyhow::{ensure, Context, Result};
use std::collections::HashSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Component, Path, PathBuf};

const BLOCK: usize = 128 << 10;
pub const MAX_LINK: u64 = 4095;

/// The unpacking of one image.
#[derive(Debug)]
pub struct Job {
    pub contents: Contents,
    pub budget: Budget,
    pub progress: Progress,
    scratch: PathBuf,
    trees: u32,
    buffer: Vec<u8>,
}

impl Job {
    pub fn new(scratch: &Path, contents: Contents) -> Job {
        Job {
            contents,
            budget: Budget::default(),
            progress: Progress::new(),
            scratch: scratch.into(),
            trees: 0,
            buffer: vec![0; BLOCK],
        }
    }

    /// A new, empty directory.
    pub fn destination(&mut self) -> Result<Destination> {
        self.trees += 1;
        let root = self.scratch.join(self.trees.to_string());
        fs::create_dir(&root).with_context(|| format!("cannot make {}", root.display()))?;
        Ok(Destination { root, directories: HashSet::new() })
    }

    /// A copy that can be read at any offset. It has no name, so it goes when we do.
    pub fn spill(&mut self, stream: impl Read, size: u64) -> Result<Bytes> {
        limits::ensure_size(size, limits::IMAGE_SIZE)?;
        self.budget.spend(0, size)?;
        let file = tempfile::tempfile_in(&self.scratch)?;
        self.copy(stream, size, &file)?;
        Bytes::of(file)
    }

    /// Makes a new file, and never through a link at its end.
    pub fn write(&mut self, place: &Path, stream: impl Read, size: u64) -> Result<()> {
        limits::ensure_size(size, limits::FILE_SIZE)?;
        self.budget.spend(0, size)?;
        let file = File::options().write(true).create_new(true).mode(0o755).open(place)?;
        self.copy(stream, size, &file)
    }

    /// Zeros become holes. It reads to the end, where a zip's checksum is tested.
    fn copy(&mut self, mut stream: impl Read, size: u64, file: &File) -> Result<()> {
        static ZEROS: [u8; BLOCK] = [0; BLOCK];
        let unwritten = || format!("cannot write to the cache in {}", self.scratch.display());
        let mut position = 0;
        while position < size {
            let block = &mut self.buffer[..(size - position).min(BLOCK as u64) as usize];
            match stream.read_exact(block) {
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => anyhow::bail!(CUT_SHORT),
                result => result?,
            }
            if *block != ZEROS[..block.len()] {
                file.write_all_at(block, position).with_context(unwritten)?;
            }
            position += block.len() as u64;
            self.progress.advance(block.len() as u64);
        }
        ensure!(stream.read(&mut [0])? == 0, "it is larger than it says");
        file.set_len(size).with_context(unwritten)
    }
}

/// Everything is made anew, and only in directories that this has made itself.
#[derive(Debug)]
pub struct Destination {
    pub root: PathBuf,
    directories: HashSet<PathBuf>,
}

impl Destination {
    pub fn directory(&mut self, path: &Path) -> Result<()> {
        if path.as_os_str().is_empty() || self.directories.contains(path) {
            return Ok(());
        }
        fs::create_dir(self.place(path)?).with_context(|| cannot_make(path))?;
        self.directories.insert(path.into());
        Ok(())
    }

    pub fn link(&mut self, path: &Path, target: &[u8]) -> Result<()> {
        let made = std::os::unix::fs::symlink(OsStr::from_bytes(target), self.place(path)?);
        made.with_context(|| cannot_make(path))
    }

    pub fn file(&mut self, job: &mut Job, path: &Path, stream: impl Read, size: u64) -> Result<()> {
        let place = self.place(path)?;
        job.write(&place, stream, size).with_context(|| path.display().to_string())
    }

    fn place(&mut self, path: &Path) -> Result<PathBuf> {
        ensure_plain(path)?;
        self.directory(path.parent().context("a file has no name")?)?;
        Ok(self.root.join(path))
    }
}

pub fn ensure_plain(path: &Path) -> Result<()> {
    let is_plain = path.components().all(|part| matches!(part, Component::Normal(_)));
    ensure!(is_plain, "the name {} leads out of the image", path.display());
    limits::ensure_depth(path.components().count())
}

fn cannot_make(path: &Path) -> String {
    format!("cannot unpack {}", path.display())
}

/// Whether `path` is below `root`, and no link is on the way or at its end.
pub fn holds(root: &Path, path: &str) -> bool {
    let mut place = root.to_owned();
    path.split('/').all(|name| {
        place.push(name);
        place.symlink_metadata().is_ok_and(|metadata| !metadata.is_symlink())
    })
}
