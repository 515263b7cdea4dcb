//! The logical partitions of a super image, by the layout of AOSP's liblp.

use crate::bytes::{number, Bytes, Origin};
use crate::limits;
use anyhow::{bail, ensure, Context, Result};
use sha2::{Digest, Sha256};
use std::ops::Range;

const SECTOR: u64 = 512;
/// The geometry and its backup. The metadata of each slot follows, and then their backups.
const GEOMETRIES: [u64; 2] = [4096, 8192];
const METADATA: u64 = 12_288;
const GEOMETRY_SIZE: usize = 52;
const HEADER_MAGIC: u64 = 0x414c_5030;
const MAJOR_VERSION: u64 = 10;
const SMALLEST_HEADER: usize = 128;
/// Devices have 64 KiB, and two or three slots.
const MAX_METADATA: u64 = 1 << 20;
const MAX_SLOTS: u64 = 8;
const SLOT_SUFFIXED: u64 = 1 << 1;
const DISABLED: u64 = 1 << 3;
const DAMAGED: &str = "the super image's table of partitions is damaged";

#[derive(Debug)]
pub struct LogicalPartition {
    /// With its slot's suffix, if it has one.
    pub name: String,
    extents: Vec<(u64, Origin)>,
    is_elsewhere: bool,
}

impl LogicalPartition {
    pub fn bytes(&self, image: &Bytes) -> Result<Bytes> {
        ensure!(
            !self.is_elsewhere,
            "it lies on several block devices, which is not read: AOSP's `lpunpack` may take them"
        );
        let bytes = image.join(self.extents.iter().copied())?;
        limits::ensure_size(bytes.length, limits::IMAGE_SIZE)?;
        Ok(bytes)
    }
}

/// The partitions that have any room, in the table of slot 0 (a) or 1 (b).
pub fn partitions(image: &Bytes, slot: u64) -> Result<Vec<LogicalPartition>> {
    let geometries = GEOMETRIES.iter().filter_map(|&at| image.array::<GEOMETRY_SIZE>(at).ok());
    let geometry = geometries.into_iter().find(|geometry| has_own_checksum(geometry, 8..40));
    let geometry = geometry.context(DAMAGED)?;
    let size = number(&geometry, 40, 4);
    let slots = number(&geometry, 44, 4);
    ensure!(size <= MAX_METADATA && (1..=MAX_SLOTS).contains(&slots), DAMAGED);

    let read = |copy: u64| {
        let mut metadata = vec![0; size as usize];
        image.fill(&mut metadata, METADATA + copy * size)?;
        parse(&metadata, slot)
    };
    let copy = slot.min(slots - 1);
    read(copy).or_else(|fault| read(slots + copy).or(Err(fault)))
}

/// A checksum that lies in what it covers is taken with zeros in its place.
fn has_own_checksum(bytes: &[u8], checksum: Range<usize>) -> bool {
    let mut blanked = bytes.to_vec();
    blanked[checksum.clone()].fill(0);
    // A fuzzer would never get past a checksum.
    cfg!(fuzzing) || Sha256::digest(blanked)[..] == bytes[checksum]
}

fn parse(metadata: &[u8], slot: u64) -> Result<Vec<LogicalPartition>> {
    ensure!(number(metadata, 0, 4) == HEADER_MAGIC, DAMAGED);
    let version = number(metadata, 4, 2);
    ensure!(
        version == MAJOR_VERSION,
        "the super image has version {version}, and only 10 is known"
    );
    let header_size = number(metadata, 8, 4) as usize;
    let (header, rest) = metadata.split_at_checked(header_size).context(DAMAGED)?;
    ensure!(header_size >= SMALLEST_HEADER && has_own_checksum(header, 12..44), DAMAGED);
    let tables = rest.get(..number(header, 44, 4) as usize).context(DAMAGED)?;
    ensure!(cfg!(fuzzing) || Sha256::digest(tables)[..] == header[48..80], DAMAGED);

    let table = |descriptor: usize, smallest_entry: u64| {
        let [offset, count, size] = [0, 4, 8].map(|field| number(header, descriptor + field, 4));
        let entries =
            tables.get(offset as usize..).and_then(|it| it.get(..(count * size) as usize));
        let entries = entries.filter(|_| size >= smallest_entry).context(DAMAGED)?;
        anyhow::Ok(Vec::from_iter(entries.chunks_exact(size as usize)))
    };
    let extents = table(92, 24)?;
    let entries = table(80, 52)?;
    ensure!(entries.len() <= limits::MEMBERS, "it has more than {} partitions", limits::MEMBERS);
    let mut partitions = Vec::new();
    for entry in entries {
        let [attributes, first, count] = [36, 40, 44].map(|field| number(entry, field, 4));
        let own = extents.get(first as usize..(first + count) as usize).context(DAMAGED)?;
        if own.is_empty() || attributes & DISABLED != 0 {
            continue;
        }
        let name = entry[..36].split(|&byte| byte == 0).next().unwrap_or_default();
        let mut name = String::from_utf8_lossy(name).into_owned();
        if attributes & SLOT_SUFFIXED != 0 {
            name += if slot == 0 { "_a" } else { "_b" };
        }
        partitions.push(LogicalPartition {
            name,
            extents: own.iter().map(|entry| extent(entry)).collect::<Result<_>>()?,
            is_elsewhere: own.iter().any(|entry| number(entry, 20, 4) != 0),
        });
    }
    Ok(partitions)
}

fn extent(entry: &[u8]) -> Result<(u64, Origin)> {
    let in_bytes = |field| number(entry, field, 8).checked_mul(SECTOR).context(DAMAGED);
    let origin = match number(entry, 8, 4) {
        0 => Origin::At(in_bytes(12)?),
        1 => Origin::Fill([0; 4]),
        _ => bail!(DAMAGED),
    };
    Ok((in_bytes(0)?, origin))
}
