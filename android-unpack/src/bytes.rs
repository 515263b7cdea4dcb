//! Bytes that can be read at any offset: a file, or pieces of other such bytes.
//!
//! A partition in a sparse super image in a zip is three layers of pieces, and is never copied.

use anyhow::{bail, ensure, Context, Result};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::rc::Rc;

pub const CUT_SHORT: &str = "it is cut short: download or copy it again";

#[derive(Clone, Copy, Debug)]
pub enum Origin {
    /// An offset in the bytes below.
    At(u64),
    /// One word, repeated.
    Fill([u8; 4]),
}

#[derive(Clone, Copy, Debug)]
struct Piece {
    start: u64,
    origin: Origin,
}

#[derive(Debug)]
enum Source {
    File(File),
    Pieces { below: Bytes, pieces: Vec<Piece> },
}

#[derive(Clone, Debug)]
pub struct Bytes {
    source: Rc<Source>,
    pub length: u64,
}

impl Bytes {
    /// Without `O_NONBLOCK`, a FIFO would stop us.
    pub fn open(path: &Path) -> Result<Bytes> {
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        Bytes::of(file)
    }

    /// Seeking finds the length of a block device too.
    pub fn of(mut file: File) -> Result<Bytes> {
        let length = file.seek(SeekFrom::End(0)).context("an image must be a file, not a pipe")?;
        Ok(Bytes { source: Rc::new(Source::File(file)), length })
    }

    /// The file, if these bytes are the whole of one.
    pub fn file(&self) -> Option<&File> {
        match &*self.source {
            Source::File(file) => Some(file),
            Source::Pieces { .. } => None,
        }
    }

    /// Joins pieces of these bytes. Each is a length and where it comes from.
    pub fn join(&self, parts: impl IntoIterator<Item = (u64, Origin)>) -> Result<Bytes> {
        let mut pieces = Vec::new();
        let mut length = 0u64;
        for (size, origin) in parts.into_iter().filter(|&(size, _)| size > 0) {
            if let Origin::At(offset) = origin {
                ensure!(offset.checked_add(size).is_some_and(|end| end <= self.length), CUT_SHORT);
            }
            pieces.push(Piece { start: length, origin });
            length = length.checked_add(size).context("its sizes make no sense")?;
        }
        Ok(Bytes { source: Rc::new(Source::Pieces { below: self.clone(), pieces }), length })
    }

    pub fn fill(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        let end = offset.checked_add(buffer.len() as u64);
        ensure!(end.is_some_and(|end| end <= self.length), CUT_SHORT);
        let (below, pieces) = match &*self.source {
            Source::File(file) => return Ok(file.read_exact_at(buffer, offset)?),
            Source::Pieces { below, pieces } => (below, pieces),
        };
        while !buffer.is_empty() {
            let next = pieces.partition_point(|piece| piece.start <= offset);
            let Some(piece) = pieces[..next].last() else { bail!(CUT_SHORT) };
            let piece_end = pieces.get(next).map_or(self.length, |piece| piece.start);
            let size = (piece_end - offset).min(buffer.len() as u64) as usize;
            let (part, rest) = buffer.split_at_mut(size);
            let within = offset - piece.start;
            match piece.origin {
                Origin::At(start) => below.fill(part, start + within)?,
                Origin::Fill([0, 0, 0, 0]) => part.fill(0),
                Origin::Fill(word) => {
                    let pattern = word.iter().cycle().skip((within % 4) as usize);
                    part.iter_mut().zip(pattern).for_each(|(byte, value)| *byte = *value);
                }
            }
            buffer = rest;
            offset += size as u64;
        }
        Ok(())
    }

    pub fn array<const N: usize>(&self, offset: u64) -> Result<[u8; N]> {
        let mut array = [0; N];
        self.fill(&mut array, offset)?;
        Ok(array)
    }

    /// The caller limits `size`.
    pub fn read(&self, offset: u64, size: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; size as usize];
        self.fill(&mut bytes, offset)?;
        Ok(bytes)
    }

    pub fn reader(&self) -> Reader {
        Reader { bytes: self.clone(), position: 0 }
    }
}

/// The little-endian number of `size` bytes at `at`, or 0 if the bytes end before it does.
pub fn number(bytes: &[u8], at: usize, size: usize) -> u64 {
    let digits = bytes.get(at..at + size).unwrap_or_default();
    digits.iter().rev().fold(0, |sum, &digit| sum << 8 | u64::from(digit))
}

#[derive(Debug)]
pub struct Reader {
    bytes: Bytes,
    position: u64,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.bytes.length.saturating_sub(self.position).min(buffer.len() as u64);
        if size > 0 {
            self.bytes
                .fill(&mut buffer[..size as usize], self.position)
                .map_err(io::Error::other)?;
        }
        self.position += size;
        Ok(size as usize)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
            SeekFrom::End(distance) => self.bytes.length.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    #[test]
    fn every_range_of_joined_pieces_reads_as_the_whole_does() {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(b"0123456789").unwrap();
        let below = Bytes::of(file).unwrap();
        let parts = [
            (3, Origin::At(7)),
            (0, Origin::At(99)),
            (6, Origin::Fill(*b"abcd")),
            (2, Origin::At(0)),
        ];
        let joined = below.join(parts).unwrap();
        let whole = b"789abcdab01";
        for start in 0..=whole.len() {
            for end in start..=whole.len() {
                let mut part = vec![0; end - start];
                joined.fill(&mut part, start as u64).unwrap();
                assert_eq!(part, whole[start..end]);
            }
        }
        assert!(joined.array::<2>(10).is_err() && below.join([(4, Origin::At(7))]).is_err());
    }
}
