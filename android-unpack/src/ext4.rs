//! The files of an ext4 image, read in place.
//!
//! Each inode is reached by its number. The crates for ext4 open a file only by its path, which
//! searches its directory again for every file.

use crate::bytes::{number, Bytes, Origin, CUT_SHORT};
use crate::destination::{Destination, Job, MAX_LINK};
use crate::limits;
use anyhow::{bail, ensure, Context, Result};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

const ROOT_INODE: u64 = 2;
/// File types in directories, extents, 64 bits, protection against two mounts, flexible groups,
/// attributes in inodes, a seed for checksums, large directories, and names without case.
const KNOWN_FEATURES: u64 = 0x2 | 0x40 | 0x80 | 0x100 | 0x200 | 0x400 | 0x2000 | 0x4000 | 0x2_0000;
const NEEDS_RECOVERY: u64 = 0x4;
const HAS_64_BITS: u64 = 0x80;
const USES_EXTENTS: u64 = 0x8_0000;
const EXTENT_MAGIC: u64 = 0xf30a;
/// An extent that is longer than this has room, and reads as zeros.
const LONGEST_EXTENT: u64 = 1 << 15;
const DEEPEST_TREE: u64 = 5;
/// An inode has this many bytes for its map, or for the target of a short link.
const MAP_SIZE: usize = 60;
const ZEROS: Origin = Origin::Fill([0; 4]);

struct Inode {
    mode: u64,
    size: u64,
    flags: u64,
    map: [u8; MAP_SIZE],
}

struct FileSystem<'a> {
    bytes: &'a Bytes,
    block_size: u64,
    descriptors_at: u64,
    descriptor_size: u64,
    inodes_per_group: u64,
    inode_size: u64,
}

/// The pieces of one file, in order.
#[derive(Default)]
struct Pieces {
    parts: Vec<(u64, Origin)>,
    length: u64,
    /// Blocks of a map can lead to each other, so those that are read are counted.
    map_blocks: u32,
}

impl Pieces {
    fn push(&mut self, size: u64, origin: Origin) -> Result<()> {
        ensure!(self.parts.len() < limits::PIECES as usize, "a file in it has too many extents");
        self.parts.push((size, origin));
        self.length += size;
        Ok(())
    }
}

pub fn extract(bytes: &Bytes, job: &mut Job, destination: &mut Destination) -> Result<()> {
    let files = FileSystem::open(bytes)?;
    let root = files.inode(ROOT_INODE).with_context(|| damaged(Path::new("")))?;
    files.copy_directory(&root, Path::new(""), job, destination)
}

fn damaged(path: &Path) -> String {
    format!("its ext4 is damaged at /{}", path.display())
}

impl FileSystem<'_> {
    fn open(bytes: &Bytes) -> Result<FileSystem<'_>> {
        let superblock = bytes.array::<256>(1024)?;
        let field = |at, size| number(&superblock, at, size);
        let block_size = 1024 << field(24, 4).min(6);
        ensure!(field(4, 4) * block_size <= bytes.length, CUT_SHORT);
        let features = field(96, 4);
        ensure!(
            features & NEEDS_RECOVERY == 0,
            "its ext4 was copied while it was mounted: run `e2fsck -fy` on it"
        );
        ensure!(
            features & !KNOWN_FEATURES == 0,
            "its ext4 has a feature that is not read; `debugfs -R 'rdump / DIR'` may unpack it"
        );
        let is_first_revision = field(76, 4) == 0;
        Ok(FileSystem {
            bytes,
            block_size,
            descriptors_at: (field(20, 4) + 1) * block_size,
            descriptor_size: if features & HAS_64_BITS == 0 { 32 } else { field(254, 2) },
            inodes_per_group: field(40, 4).max(1),
            inode_size: if is_first_revision { 128 } else { field(88, 2) },
        })
    }

    /// No image within the limits has a block whose number needs more than 32 bits.
    fn inode(&self, inode_number: u64) -> Result<Inode> {
        let index = inode_number.checked_sub(1).context("there is no inode 0")?;
        let group = index / self.inodes_per_group;
        let descriptor_at = self.descriptors_at + group * self.descriptor_size;
        let table = number(&self.bytes.array::<12>(descriptor_at)?, 8, 4) * self.block_size;
        let at = table + index % self.inodes_per_group * self.inode_size;
        let raw = self.bytes.array::<112>(at)?;
        Ok(Inode {
            mode: number(&raw, 0, 2),
            size: number(&raw, 108, 4) << 32 | number(&raw, 4, 4),
            flags: number(&raw, 32, 4),
            map: self.bytes.array(at + 40)?,
        })
    }

    fn content(&self, inode: &Inode) -> Result<Bytes> {
        let mut pieces = Pieces::default();
        if inode.flags & USES_EXTENTS != 0 {
            self.add_extents(&inode.map, DEEPEST_TREE, &mut pieces)?;
        } else {
            // Twelve blocks, and then trees of one, two and three levels.
            for (place, entry) in inode.map.chunks_exact(4).enumerate() {
                let levels = place.saturating_sub(11) as u32;
                self.add_blocks(number(entry, 0, 4), levels, inode.size, &mut pieces)?;
            }
        }
        pieces.push(inode.size.saturating_sub(pieces.length), ZEROS)?;
        self.bytes.join(pieces.parts)?.join([(inode.size, Origin::At(0))])
    }

    fn map_block(&self, block: u64, pieces: &mut Pieces) -> Result<Vec<u8>> {
        pieces.map_blocks += 1;
        ensure!(pieces.map_blocks <= limits::MAP_BLOCKS, "a file in it has too many extents");
        self.bytes.read(block * self.block_size, self.block_size)
    }

    fn add_extents(&self, node: &[u8], deepest: u64, pieces: &mut Pieces) -> Result<()> {
        let depth = number(node, 6, 2);
        ensure!(number(node, 0, 2) == EXTENT_MAGIC && depth <= deepest, "its extents are damaged");
        for entry in node.chunks_exact(12).skip(1).take(number(node, 2, 2) as usize) {
            if depth > 0 {
                let child = self.map_block(number(entry, 4, 4), pieces)?;
                self.add_extents(&child, depth - 1, pieces)?;
                continue;
            }
            let start = number(entry, 0, 4) * self.block_size;
            let hole = start.checked_sub(pieces.length).context("its extents overlap")?;
            pieces.push(hole, ZEROS)?;
            let (blocks, origin) = match number(entry, 4, 2) {
                blocks if blocks > LONGEST_EXTENT => (blocks - LONGEST_EXTENT, ZEROS),
                blocks => (blocks, Origin::At(number(entry, 8, 4) * self.block_size)),
            };
            pieces.push(blocks * self.block_size, origin)?;
        }
        Ok(())
    }

    fn add_blocks(&self, block: u64, levels: u32, size: u64, pieces: &mut Pieces) -> Result<()> {
        match (block, levels) {
            _ if pieces.length >= size => Ok(()),
            (0, _) => pieces.push(self.block_size * (self.block_size / 4).pow(levels), ZEROS),
            (_, 0) => pieces.push(self.block_size, Origin::At(block * self.block_size)),
            _ => self.map_block(block, pieces)?.chunks_exact(4).try_for_each(|entry| {
                self.add_blocks(number(entry, 0, 4), levels - 1, size, pieces)
            }),
        }
    }

    /// Each name and its inode's number. A hashed directory's index looks like unused entries.
    fn entries(&self, directory: &Inode, job: &mut Job) -> Result<Vec<(Vec<u8>, u64)>> {
        ensure!(directory.size <= limits::DIRECTORY_SIZE, "the directory is too large");
        job.budget.spend(0, directory.size)?;
        let listing = self.content(directory)?.read(0, directory.size)?;
        let mut rest = &listing[..];
        let mut entries = Vec::new();
        while !rest.is_empty() {
            let record = rest.split_at_checked(number(rest, 4, 2) as usize);
            let (record, after) = record.context("an entry is too long")?;
            let name = record.get(8..8 + number(record, 6, 1) as usize);
            match (name.context("an entry is too short")?, number(record, 0, 4)) {
                (b"." | b"..", _) | (_, 0) => {}
                (name, inode_number) => {
                    job.budget.spend(1, 0)?;
                    entries.push((name.into(), inode_number));
                }
            }
            rest = after;
        }
        Ok(entries)
    }

    fn link_target(&self, link: &Inode) -> Result<Vec<u8>> {
        match link.size {
            size if size < MAP_SIZE as u64 => Ok(link.map[..size as usize].into()),
            size if size <= MAX_LINK => self.content(link)?.read(0, size),
            _ => bail!("the link is too long"),
        }
    }

    /// The destination limits the depth, and so ends a directory that holds itself.
    fn copy_directory(
        &self,
        inode: &Inode,
        directory: &Path,
        job: &mut Job,
        destination: &mut Destination,
    ) -> Result<()> {
        for (name, inode_number) in self.entries(inode, job).with_context(|| damaged(directory))? {
            let path = directory.join(OsStr::from_bytes(&name));
            ensure!(!name.is_empty() && !name.contains(&b'/'), damaged(&path));
            let inode = self.inode(inode_number).with_context(|| damaged(&path))?;
            match inode.mode as u32 & libc::S_IFMT {
                libc::S_IFDIR if job.contents.enters(&path) => {
                    destination.directory(&path)?;
                    self.copy_directory(&inode, &path, job, destination)?;
                }
                libc::S_IFLNK => {
                    let target = self.link_target(&inode).with_context(|| damaged(&path))?;
                    destination.link(&path, &target)?;
                }
                libc::S_IFREG if job.contents.keeps(&path) => {
                    let content = self.content(&inode).with_context(|| damaged(&path))?;
                    destination.file(job, &path, content.reader(), inode.size)?;
                }
                0 => bail!(damaged(&path)),
                _ => {}
            }
        }
        Ok(())
    }
}
