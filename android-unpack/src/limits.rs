//! How much one image may ask for. A phone has some 15,000 files, in 8 GiB.

use anyhow::{ensure, Result};

pub const GIB: u64 = 1 << 30;
/// Of one image or archive member, once it is expanded.
pub const IMAGE_SIZE: u64 = 32 * GIB;
pub const FILE_SIZE: u64 = 2 * GIB;
/// Of everything that is written for one image, scratch copies included.
const TOTAL_SIZE: u64 = 64 * GIB;
pub const ENTRIES: u64 = 200_000;
pub const DEPTH: usize = 64;
pub const DIRECTORY_SIZE: u64 = 64 << 20;
/// Of zips and sparse images. A factory image is a zip in a zip, with a sparse image in that.
pub const NESTING: usize = 5;
/// Of a sparse image, or of one file.
pub const PIECES: u32 = 1 << 20;
/// Of the blocks that say where one file's pieces are.
pub const MAP_BLOCKS: u32 = 1 << 14;
/// Partition images in one zip or directory.
pub const MEMBERS: usize = 256;

/// What has been used so far.
#[derive(Debug, Default)]
pub struct Budget {
    bytes: u64,
    entries: u64,
}

impl Budget {
    pub fn spend(&mut self, entries: u64, bytes: u64) -> Result<()> {
        self.check(entries, bytes)?;
        self.entries += entries;
        self.bytes += bytes;
        Ok(())
    }

    /// Whether that much more would fit.
    pub fn check(&self, entries: u64, bytes: u64) -> Result<()> {
        ensure!(self.entries + entries <= ENTRIES, "it has more than {ENTRIES} files");
        ensure_size(self.bytes.saturating_add(bytes), TOTAL_SIZE)
    }
}

pub fn ensure_size(size: u64, limit: u64) -> Result<()> {
    ensure!(size <= limit, "it expands to more than the limit of {} GiB", limit / GIB);
    Ok(())
}

pub fn ensure_depth(depth: usize) -> Result<()> {
    ensure!(depth <= DEPTH, "its directories nest more than {DEPTH} deep");
    Ok(())
}
