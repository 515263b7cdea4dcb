//! Zips: their members as bytes, or as files.

use crate::bytes::{Bytes, Origin, Reader};
use crate::destination::{ensure_plain, Destination, Job, MAX_LINK};
use crate::kind::Kind;
use crate::limits;
use anyhow::{ensure, Context, Result};
use std::cell::Cell;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::rc::Rc;
use zip::read::ZipFile;
use zip::{CompressionMethod, ZipArchive};

/// The zip's directory is kept in memory, at several times its size.
const MAX_DIRECTORY: u64 = 48 << 20;

const WRONG_CHECKSUM: &str = "its checksum in the zip is wrong: download or copy it again";

/// Gives out no more than its allowance.
struct Rationed {
    reader: BufReader<Reader>,
    allowance: Rc<Cell<u64>>,
}

impl Read for Rationed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.reader.read(buffer)?;
        let left = self.allowance.get().checked_sub(size as u64);
        self.allowance.set(left.unwrap_or(0));
        left.map(|_| size).ok_or(io::Error::other(
            "the zip's table of contents is missing, or larger than 48 MiB",
        ))
    }
}

impl Seek for Rationed {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.reader.seek(to)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        self.reader.stream_position()
    }
}

pub struct Archive {
    bytes: Bytes,
    zip: ZipArchive<Rationed>,
}

impl Archive {
    pub fn open(bytes: &Bytes) -> Result<Archive> {
        let allowance = Rc::new(Cell::new(MAX_DIRECTORY));
        let reader =
            Rationed { reader: BufReader::new(bytes.reader()), allowance: allowance.clone() };
        let zip = ZipArchive::new(reader);
        let zip = zip.context("the zip is cut short or damaged: download or copy it again")?;
        allowance.set(u64::MAX);
        ensure!(zip.len() as u64 <= limits::ENTRIES, "it has more than {} files", limits::ENTRIES);
        Ok(Archive { bytes: bytes.clone(), zip })
    }

    pub fn names(&self) -> Vec<String> {
        let mut names = Vec::from_iter(self.zip.file_names().map(String::from));
        names.sort();
        names
    }

    pub fn has(&self, name: &str) -> bool {
        self.zip.index_for_name(name).is_some()
    }

    fn member(&mut self, name: &str) -> Result<ZipFile<'_, Rationed>> {
        let index = self.zip.index_for_name(name).with_context(|| format!("it has no {name}"))?;
        let raw = self.zip.by_index_raw(index)?;
        ensure!(
            !raw.encrypted(),
            "it is encrypted: unpack it with `unzip`, which asks for the password"
        );
        drop(raw);
        self.zip.by_index(index).context("it cannot be read; `unzip` or `7z x` may unpack it")
    }

    pub fn kind(&mut self, name: &str) -> Result<Kind> {
        Kind::of_stream(self.member(name)?)
    }

    /// At most `limit` bytes of a member.
    pub fn read(&mut self, name: &str, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.member(name)?.take(limit).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// A stored member is read in place.
    pub fn bytes(&mut self, name: &str, job: &mut Job) -> Result<Bytes> {
        let whole = self.bytes.clone();
        let member = self.member(name)?;
        let size = member.size();
        match member.compression() {
            CompressionMethod::Stored => {
                let bytes = whole.join([(size, Origin::At(member.data_start()))])?;
                ensure!(checksum(&bytes, job)? == member.crc32(), WRONG_CHECKSUM);
                Ok(bytes)
            }
            _ => job.spill(member, size),
        }
    }

    /// Writes a member as `path`, if it is wanted.
    pub fn extract(
        &mut self,
        name: &str,
        path: &Path,
        job: &mut Job,
        destination: &mut Destination,
    ) -> Result<()> {
        job.budget.spend(1, 0)?;
        ensure_plain(path)?;
        if !job.contents.enters(path.parent().unwrap_or(path)) {
            return Ok(());
        }
        let member = self.member(name).with_context(|| name.to_owned())?;
        if member.is_symlink() {
            let mut target = Vec::new();
            member.take(MAX_LINK).read_to_end(&mut target)?;
            destination.link(path, &target)
        } else if member.is_dir() && job.contents.enters(path) {
            destination.directory(path)
        } else if member.is_file() && job.contents.keeps(path) {
            let size = member.size();
            destination.file(job, path, member, size)
        } else {
            Ok(())
        }
    }
}

fn checksum(bytes: &Bytes, job: &mut Job) -> Result<u32> {
    const BLOCK: u64 = 128 << 10;
    // Members can share their bytes, so even reading them is limited.
    job.budget.spend(0, bytes.length)?;
    let mut checksum = crc32fast::Hasher::new();
    for offset in (0..bytes.length).step_by(BLOCK as usize) {
        let size = BLOCK.min(bytes.length - offset);
        checksum.update(&bytes.read(offset, size)?);
        job.progress.advance(size);
    }
    Ok(checksum.finalize())
}
