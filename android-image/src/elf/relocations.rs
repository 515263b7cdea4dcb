//! Tables of relocations, plain and in Android's packed form.

/// A packed table can claim any number in a few bytes. libbinder has some ten thousand.
const MAX_RELOCATIONS: u64 = 1 << 20;

const GROUPED_BY_INFO: u64 = 1;
const GROUPED_BY_STRIDE: u64 = 2;
const GROUPED_BY_ADDEND: u64 = 4;
const HAS_ADDEND: u64 = 8;

#[derive(Clone, Copy, Debug)]
pub enum Format {
    Rel,
    Rela,
    /// `APS2`: groups of differences, as signed LEB128 numbers.
    Packed,
}

#[derive(Clone, Copy, Debug)]
pub struct Relocation {
    pub address: u64,
    /// An index into the dynamic symbols, or 0 for an address within the library.
    pub symbol: u32,
    /// None where it is stored in the word itself.
    pub addend: Option<u64>,
}

impl Relocation {
    /// Sums wrap at the size of an address.
    fn new(word: usize, address: u64, info: u64, addend: Option<u64>) -> Relocation {
        let mask = u64::MAX >> (64 - 8 * word);
        let symbol = if word == 8 { info >> 32 } else { (info & mask) >> 8 };
        let addend = addend.map(|addend| addend & mask);
        Relocation { address: address & mask, symbol: symbol as u32, addend }
    }
}

/// The little-endian number of `size` bytes at `offset`. Bytes past the end count as zero.
pub fn number(bytes: &[u8], offset: usize, size: usize) -> u64 {
    let field = bytes.iter().skip(offset).take(size);
    field.rev().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Gives each relocation to `take`. Returns none if the table is malformed.
pub fn visit(
    table: &[u8],
    format: Format,
    word: usize,
    mut take: impl FnMut(Relocation),
) -> Option<()> {
    let fields = match format {
        Format::Rel => 2,
        Format::Rela => 3,
        Format::Packed => return unpack(Numbers(table.strip_prefix(b"APS2")?), word, take),
    };
    for entry in table.chunks_exact(fields * word) {
        let field = |index| number(entry, index * word, word);
        take(Relocation::new(word, field(0), field(1), (fields == 3).then(|| field(2))));
    }
    Some(())
}

fn unpack(mut numbers: Numbers, word: usize, mut take: impl FnMut(Relocation)) -> Option<()> {
    let mut remaining = numbers.next().filter(|&count| count <= MAX_RELOCATIONS)?;
    let mut address = numbers.next()?;
    let mut addend = 0u64;
    while remaining > 0 {
        let size = numbers.next()?;
        remaining = remaining.checked_sub(size)?;
        let flags = numbers.next()?;
        let has = |flag| flags & flag != 0;
        let mut shared = |flag| if has(flag) { numbers.next().map(Some) } else { Some(None) };
        let stride = shared(GROUPED_BY_STRIDE)?;
        let info = shared(GROUPED_BY_INFO)?;
        if !has(HAS_ADDEND) {
            addend = 0;
        } else if has(GROUPED_BY_ADDEND) {
            addend = addend.wrapping_add(numbers.next()?);
        }
        for _ in 0..size {
            address = address.wrapping_add(stride.or_else(|| numbers.next())?);
            let info = info.or_else(|| numbers.next())?;
            if has(HAS_ADDEND) && !has(GROUPED_BY_ADDEND) {
                addend = addend.wrapping_add(numbers.next()?);
            }
            take(Relocation::new(word, address, info, has(HAS_ADDEND).then_some(addend)));
        }
    }
    Some(())
}

/// Signed LEB128 numbers, as two's complement.
struct Numbers<'a>(&'a [u8]);

impl Iterator for Numbers<'_> {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let (&byte, rest) = self.0.split_first()?;
            self.0 = rest;
            value |= u64::from(byte & 0x7f) << shift;
            if byte & 0x80 == 0 {
                let sign = u64::MAX.checked_shl(shift + 7).filter(|_| byte & 0x40 != 0);
                return Some(value | sign.unwrap_or(0));
            }
        }
        None
    }
}
