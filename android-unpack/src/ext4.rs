//! The files of an ext4 image.

use crate::bytes::{number, Bytes, CUT_SHORT};
use crate::destination::{Destination, Job};
use anyhow::{ensure, Context, Result};
use ext4_view::{Ext4, Ext4Read};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

struct Device(Bytes);

impl Ext4Read for Device {
    fn read(
        &mut self,
        offset: u64,
        buffer: &mut [u8],
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.0.fill(buffer, offset)?)
    }
}

pub fn extract(bytes: &Bytes, job: &mut Job, destination: &mut Destination) -> Result<()> {
    let superblock = bytes.array::<32>(1024)?;
    let block_size = 1024 << number(&superblock, 24, 4).min(16);
    ensure!(number(&superblock, 4, 4) * block_size <= bytes.length, CUT_SHORT);
    let files = Ext4::load(Box::new(Device(bytes.clone())));
    let files =
        files.context("its ext4 cannot be read; `debugfs -R 'rdump / DIR'` may unpack it")?;
    copy_directory(&files, Path::new(""), job, destination)
}

/// The destination limits the depth, and so ends a directory that holds itself.
fn copy_directory(
    files: &Ext4,
    directory: &Path,
    job: &mut Job,
    destination: &mut Destination,
) -> Result<()> {
    let damaged = |path: &Path| format!("its ext4 is damaged at /{}", path.display());
    let inside = |path: &Path| Path::new("/").join(path).into_os_string();
    let entries =
        files.read_dir(inside(directory).as_bytes()).with_context(|| damaged(directory))?;
    for entry in entries {
        job.budget.spend(1, 0)?;
        let entry = entry.with_context(|| damaged(directory))?;
        let name = entry.file_name();
        if name == "." || name == ".." {
            continue;
        }
        let path = directory.join(OsStr::from_bytes(name.as_ref()));
        let kind = entry.file_type().with_context(|| damaged(&path))?;
        if kind.is_dir() && job.contents.enters(&path) {
            destination.directory(&path)?;
            copy_directory(files, &path, job, destination)?;
        } else if kind.is_symlink() {
            let size = entry.metadata().with_context(|| damaged(&path))?.len();
            ensure!(size <= crate::destination::MAX_LINK, damaged(&path));
            let target = files.read_link(&entry.path()).with_context(|| damaged(&path))?;
            destination.link(&path, target.as_ref())?;
        } else if kind.is_regular_file() && job.contents.keeps(&path) {
            let file = files.open(&entry.path()).with_context(|| damaged(&path))?;
            let size = file.metadata().len();
            destination.file(job, &path, file, size)?;
        }
    }
    Ok(())
}
