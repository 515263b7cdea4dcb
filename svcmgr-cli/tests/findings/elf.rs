//! The least of an ELF file that says what it needs and imports, written from the specification.

const HEADER_SIZE: u64 = 64;
const SEGMENT_HEADER_SIZE: u64 = 56;
const PT_LOAD: u64 = 1;
const PT_DYNAMIC: u64 = 2;
const DT_NULL: u64 = 0;
const DT_NEEDED: u64 = 1;
const DT_HASH: u64 = 4;
const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_STRSZ: u64 = 10;

/// A word with `.so` is a library, and any other a symbol, which it defines if `=` stands before it.
/// The word `32` alone makes a file for 32 bits, with nothing in it.
pub fn program(words: &str) -> Vec<u8> {
    const IN_A_SECTION: u64 = 1 << 48;
    if words.trim() == "32" {
        return [&b"\x7fELF\x01\x01"[..], &[0; HEADER_SIZE as usize]].concat();
    }
    let mut strings = vec![0];
    let mut symbols = vec![[0; 3]];
    let mut dynamic = Vec::new();
    for word in words.split_whitespace() {
        let (word, section) = word.strip_prefix('=').map_or((word, 0), |name| (name, IN_A_SECTION));
        match word.contains(".so") {
            true => dynamic.push([DT_NEEDED, strings.len() as u64]),
            false => symbols.push([section | strings.len() as u64, 0, 0]),
        }
        strings.extend(word.bytes().chain([0]));
    }
    let tables_at = HEADER_SIZE + 2 * SEGMENT_HEADER_SIZE;
    let mut tables = Vec::new();
    let hash = bytes(&[(symbols.len() as u64) << 32]);
    dynamic.push([DT_STRSZ, strings.len() as u64]);
    for (tag, table) in
        [(DT_HASH, hash), (DT_SYMTAB, bytes(&symbols.concat())), (DT_STRTAB, strings)]
    {
        dynamic.push([tag, tables_at + tables.len() as u64]);
        tables.extend(table);
    }
    dynamic.push([DT_NULL, 0]);
    let dynamic_at = tables_at + tables.len() as u64;
    tables.extend(bytes(&dynamic.concat()));
    let size = tables_at + tables.len() as u64;
    let segment = |kind, at| bytes(&[kind, at, at, at, size - at, size - at, 1]);
    [header(), segment(PT_LOAD, 0), segment(PT_DYNAMIC, dynamic_at), tables].concat()
}

/// That of a 64-bit little-endian file with two segments.
fn header() -> Vec<u8> {
    let mut header = b"\x7fELF\x02\x01\x01".to_vec();
    header.resize(HEADER_SIZE as usize, 0);
    header[32] = HEADER_SIZE as u8;
    header[54] = SEGMENT_HEADER_SIZE as u8;
    header[56] = 2;
    header
}

fn bytes(numbers: &[u64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_le_bytes()).collect()
}
