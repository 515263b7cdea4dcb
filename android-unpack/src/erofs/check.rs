//! Whether each of an erofs image's files has come out, at its size.
//!
//! Before version 1.8, `fsck.erofs` leaves out the holes of a file that is stored in chunks, and
//! succeeds. Such a file is never compressed, so it is written again from the image.

use crate::bytes::{number, Bytes, Origin};
use crate::destination::Job;
use crate::limits::{self, Budget};
use anyhow::{bail, ensure, Context, Result};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Later features change the layout. Only erofs-utils 1.9 and later extract them, and keep holes.
const KNOWN_FEATURES: u64 = 0x7f;
const FLAT: u64 = 0;
const FLAT_WITH_INLINE_TAIL: u64 = 2;
const IN_CHUNKS: u64 = 4;
const HAS_CHUNK_INDEXES: u64 = 0x20;
const HOLE: u64 = u32::MAX as u64;
const ENTRY_SIZE: usize = 12;

struct Inode {
    mode: u64,
    size: u64,
    layout: u64,
    /// Its first block, or the format of its chunks.
    detail: u64,
    /// Where it ends with its attributes. Its tail or its table of chunks follows.
    end: u64,
}

struct Checker<'a> {
    bytes: &'a Bytes,
    block_size: u64,
    inodes_at: u64,
    /// Directories can lead to each other, so what is visited is counted.
    visited: Budget,
}

pub fn and_mend(bytes: &Bytes, job: &mut Job, root: &Path) -> Result<()> {
    let superblock = bytes.array::<84>(1024)?;
    if number(&superblock, 80, 4) & !KNOWN_FEATURES != 0 {
        return Ok(());
    }
    let block_size = 1 << number(&superblock, 12, 1).min(16);
    let inodes_at = number(&superblock, 40, 4) * block_size;
    let mut checker = Checker { bytes, block_size, inodes_at, visited: Budget::default() };
    let inode = checker.inode(number(&superblock, 14, 2))?;
    checker.check_directory(&inode, root, Path::new(""), job)
}

impl Checker<'_> {
    fn inode(&self, inode_number: u64) -> Result<Inode> {
        let at = self.inodes_at.saturating_add(inode_number.saturating_mul(32));
        let raw = self.bytes.array::<20>(at)?;
        let is_extended = number(&raw, 0, 2) & 1 == 1;
        let attributes_size = match number(&raw, 2, 2) {
            0 => 0,
            count => 8 + 4 * count,
        };
        Ok(Inode {
            mode: number(&raw, 4, 2),
            size: number(&raw, 8, if is_extended { 8 } else { 4 }),
            layout: number(&raw, 0, 2) >> 1 & 7,
            detail: number(&raw, 16, 4),
            end: at + attributes_size + if is_extended { 64 } else { 32 },
        })
    }

    fn content(&self, inode: &Inode) -> Result<Bytes> {
        limits::ensure_size(inode.size, limits::FILE_SIZE)?;
        let first_block = Origin::At(inode.detail * self.block_size);
        match inode.layout {
            FLAT => self.bytes.join([(inode.size, first_block)]),
            FLAT_WITH_INLINE_TAIL => {
                let body = inode.size.saturating_sub(1) / self.block_size * self.block_size;
                self.bytes.join([(body, first_block), (inode.size - body, Origin::At(inode.end))])
            }
            IN_CHUNKS => self.bytes.join(self.chunks(inode)?),
            _ => bail!("its erofs is damaged"),
        }
    }

    fn chunks(&self, inode: &Inode) -> Result<Vec<(u64, Origin)>> {
        let chunk_size = self.block_size << (inode.detail & 0x1f);
        let count = inode.size.div_ceil(chunk_size);
        ensure!(count <= limits::PIECES.into(), "a file in it has too many extents");
        // An index ends in the block's number, which otherwise stands alone.
        let entry_size = if inode.detail & HAS_CHUNK_INDEXES == 0 { 4 } else { 8 };
        let table = self.bytes.read(inode.end.next_multiple_of(entry_size), count * entry_size)?;
        let chunk = |(place, entry): (u64, &[u8])| {
            let size = chunk_size.min(inode.size - place * chunk_size);
            match number(entry, entry.len() - 4, 4) {
                HOLE => (size, Origin::Fill([0; 4])),
                block => (size, Origin::At(block * self.block_size)),
            }
        };
        Ok((0..).zip(table.chunks_exact(entry_size as usize)).map(chunk).collect())
    }

    /// Each block has its entries, and then their names.
    fn entries(&mut self, directory: &Inode) -> Result<Vec<(Vec<u8>, u64)>> {
        ensure!(directory.size <= limits::DIRECTORY_SIZE, "the directory is too large");
        self.visited.spend(0, directory.size)?;
        let listing = self.content(directory)?.read(0, directory.size)?;
        let mut entries = Vec::new();
        for block in listing.chunks(self.block_size as usize) {
            let name_at = |place: usize| number(block, place * ENTRY_SIZE + 8, 2) as usize;
            let count = name_at(0) / ENTRY_SIZE;
            for place in 0..count {
                let end = if place + 1 < count { name_at(place + 1) } else { block.len() };
                let padded = block.get(name_at(place)..end).context("its erofs is damaged")?;
                let name = padded.split(|&byte| byte == 0).next().unwrap_or_default();
                if name != b"." && name != b".." {
                    ensure!(!name.is_empty() && !name.contains(&b'/'), "its erofs is damaged");
                    self.visited.spend(1, 0)?;
                    entries.push((name.into(), number(block, place * ENTRY_SIZE, 8)));
                }
            }
        }
        Ok(entries)
    }

    /// It enters only what has come out as a directory, so it follows no link.
    fn check_directory(
        &mut self,
        inode: &Inode,
        root: &Path,
        directory: &Path,
        job: &mut Job,
    ) -> Result<()> {
        for (name, inode_number) in self.entries(inode)? {
            let path = directory.join(OsStr::from_bytes(&name));
            let inode = self.inode(inode_number)?;
            let written = root.join(&path).symlink_metadata();
            let is_right = match inode.mode as u32 & libc::S_IFMT {
                libc::S_IFDIR if job.contents.enters(&path) => {
                    let is_directory = written.is_ok_and(|it| it.is_dir());
                    if is_directory {
                        self.check_directory(&inode, root, &path, job)?;
                    }
                    is_directory
                }
                libc::S_IFLNK => written.is_ok_and(|it| it.is_symlink() && it.len() == inode.size),
                libc::S_IFREG if !job.contents.keeps(&path) => true,
                libc::S_IFREG if inode.layout == IN_CHUNKS => {
                    std::fs::remove_file(root.join(&path))?;
                    job.write(&root.join(&path), self.content(&inode)?.reader(), inode.size)?;
                    true
                }
                libc::S_IFREG => written.is_ok_and(|it| it.is_file() && it.len() == inode.size),
                _ => true,
            };
            ensure!(
                is_right,
                "fsck.erofs has not extracted /{} as the image has it: use erofs-utils 1.8 or later",
                path.display()
            );
        }
        Ok(())
    }
}
