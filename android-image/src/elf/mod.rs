//! The dynamic symbols and relocations of a little-endian ELF library, as its loader sees them.
//!
//! Section headers may be stripped, so only the program headers and the dynamic segment are used.
//! Nothing in the file is trusted, and only the tables are read.

#[cfg(feature = "tools")]
pub mod machine_code;
mod relocations;

use relocations::number;
use std::fs::File;
use std::os::unix::fs::FileExt;

/// The most that is read of any one table. Those of libbinder are under 200 KiB.
const MAX_TABLE: u64 = 4 << 20;

const STB_WEAK: u64 = 2;

const PT_LOAD: u64 = 1;
const PT_DYNAMIC: u64 = 2;

const DT_NEEDED: u64 = 1;
const DT_HASH: u64 = 4;
const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_STRSZ: u64 = 10;
const DT_SONAME: u64 = 14;
const DT_RUNPATH: u64 = 29;
const DT_GNU_HASH: u64 = 0x6fff_fef5;

/// The tags of its address and size, and its format.
type RelocationTable = (u64, u64, relocations::Format);
const RELOCATION_TABLES: [RelocationTable; 4] = [
    (7, 8, relocations::Format::Rela),
    (17, 18, relocations::Format::Rel),
    (0x6000_000f, 0x6000_0010, relocations::Format::Packed),
    (0x6000_0011, 0x6000_0012, relocations::Format::Packed),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ElfError {
    #[error("it is not a little-endian ELF file")]
    NotElf,
    #[error("it has no dynamic symbols")]
    NoSymbols,
    #[error("it is cut short, or a table lies outside it")]
    Truncated,
    #[error("a table is larger than 4 MiB")]
    TooLarge,
    #[error("its relocations are malformed")]
    Relocations,
}

pub trait Source {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Option<()>;

    fn bytes(&self, offset: u64, length: u64) -> Result<Vec<u8>, ElfError> {
        if length > MAX_TABLE {
            return Err(ElfError::TooLarge);
        }
        let mut bytes = vec![0; length as usize];
        self.fill(&mut bytes, offset).ok_or(ElfError::Truncated)?;
        Ok(bytes)
    }
}

impl Source for File {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Option<()> {
        self.read_exact_at(buffer, offset).ok()
    }
}

impl Source for &[u8] {
    fn fill(&self, buffer: &mut [u8], offset: u64) -> Option<()> {
        let rest = self.get(usize::try_from(offset).ok()?..)?;
        buffer.copy_from_slice(rest.get(..buffer.len())?);
        Some(())
    }
}

#[derive(Clone, Copy, Debug)]
struct Segment {
    kind: u64,
    offset: u64,
    address: u64,
    size: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Symbol<'a> {
    pub name: &'a [u8],
    /// None for an import.
    pub address: Option<u64>,
    pub size: u64,
    #[cfg_attr(not(feature = "tools"), allow(dead_code))]
    pub is_weak: bool,
}

/// What a word holds once the library is loaded.
#[derive(Clone, Copy, Debug)]
pub enum Pointer<'a> {
    To(Symbol<'a>),
    /// An address in the library, or a plain number.
    Value(u64),
}

pub struct Library<'s> {
    source: &'s dyn Source,
    /// The size of an address: 4 or 8.
    word: usize,
    segments: Vec<Segment>,
    dynamic: Vec<u8>,
    symbols: Vec<u8>,
    strings: Vec<u8>,
}

impl<'s> Library<'s> {
    /// Without its symbols and strings.
    fn open(source: &'s dyn Source) -> Result<Library<'s>, ElfError> {
        let header = source.bytes(0, 64).map_err(|_| ElfError::NotElf)?;
        let word = match header[..6] {
            [0x7f, b'E', b'L', b'F', 1, 1] => 4,
            [0x7f, b'E', b'L', b'F', 2, 1] => 8,
            _ => return Err(ElfError::NotElf),
        };
        let segments = read_segments(source, &header, word)?;
        let dynamic = segments.iter().find(|segment| segment.kind == PT_DYNAMIC);
        let dynamic = dynamic.ok_or(ElfError::NoSymbols)?;
        let dynamic = source.bytes(dynamic.offset, dynamic.size)?;
        Ok(Library { source, word, segments, dynamic, symbols: Vec::new(), strings: Vec::new() })
    }

    pub fn read(source: &'s dyn Source) -> Result<Library<'s>, ElfError> {
        let mut library = Library::open(source)?;
        let symbols_size = library.count_symbols()?.saturating_mul(library.symbol_size() as u64);
        library.symbols = library.at(library.required(DT_SYMTAB)?, symbols_size)?;
        library.strings = library.at(library.required(DT_STRTAB)?, library.required(DT_STRSZ)?)?;
        Ok(library)
    }

    fn tags(&self, wanted: u64) -> impl Iterator<Item = u64> + '_ {
        let word = self.word;
        let entries = self.dynamic.chunks_exact(2 * word);
        let entries = entries.map(move |entry| (number(entry, 0, word), number(entry, word, word)));
        let entries = entries.take_while(|&(tag, _)| tag != 0);
        entries.filter(move |&(tag, _)| tag == wanted).map(|(_, value)| value)
    }

    fn tag(&self, wanted: u64) -> Option<u64> {
        self.tags(wanted).next()
    }

    fn required(&self, tag: u64) -> Result<u64, ElfError> {
        self.tag(tag).ok_or(ElfError::NoSymbols)
    }

    /// The file offset of an address, and how much of its segment follows.
    fn locate(&self, address: u64) -> Result<(u64, u64), ElfError> {
        let within = |segment: &Segment| {
            let distance = address.checked_sub(segment.address).filter(|&it| it < segment.size)?;
            Some((segment.offset.checked_add(distance)?, segment.size - distance))
        };
        let mut loaded = self.segments.iter().filter(|segment| segment.kind == PT_LOAD);
        loaded.find_map(within).ok_or(ElfError::Truncated)
    }

    fn at(&self, address: u64, length: u64) -> Result<Vec<u8>, ElfError> {
        self.source.bytes(self.locate(address)?.0, length)
    }

    fn symbol_size(&self) -> usize {
        8 + 2 * self.word
    }

    /// Only the hash tables say where the symbols end.
    fn count_symbols(&self) -> Result<u64, ElfError> {
        if let Some(hash) = self.tag(DT_HASH) {
            return Ok(number(&self.at(hash, 8)?, 4, 4));
        }
        let hash = self.required(DT_GNU_HASH)?;
        let header = self.at(hash, 16)?;
        let [bucket_count, first_hashed, filter_words] = [0, 4, 8].map(|at| number(&header, at, 4));
        let buckets_at = hash.saturating_add(16 + filter_words * self.word as u64);
        let buckets = self.at(buckets_at, 4 * bucket_count)?;
        let last_chain = buckets.chunks_exact(4).map(|bucket| number(bucket, 0, 4)).max();
        let Some(last_chain) = last_chain.filter(|&start| start >= first_hashed.max(1)) else {
            return Ok(first_hashed);
        };
        let chain_at = buckets_at.saturating_add(4 * (bucket_count + last_chain - first_hashed));
        let (offset, available) = self.locate(chain_at)?;
        let chain = self.source.bytes(offset, available.min(16 << 10))?;
        let last = chain.chunks_exact(4).position(|hash| hash[0] & 1 == 1);
        Ok(last_chain + last.ok_or(ElfError::Truncated)? as u64 + 1)
    }

    fn symbol(&self, entry: &[u8]) -> Symbol<'_> {
        /// No name that matters is longer, and the bound keeps a scan of all symbols linear.
        const MAX_NAME: usize = 1024;
        let [address_at, section_at] = if self.word == 8 { [8, 6] } else { [4, 14] };
        let name = self.strings.get(number(entry, 0, 4) as usize..).unwrap_or_default();
        let name = &name[..name.len().min(MAX_NAME)];
        let is_defined = number(entry, section_at, 2) != 0;
        Symbol {
            name: std::ffi::CStr::from_bytes_until_nul(name).map_or(name, |name| name.to_bytes()),
            address: is_defined.then(|| number(entry, address_at, self.word)),
            size: number(entry, address_at + self.word, self.word),
            is_weak: number(entry, section_at - 2, 1) >> 4 == STB_WEAK,
        }
    }

    pub fn symbols(&self) -> impl Iterator<Item = Symbol<'_>> {
        self.symbols.chunks_exact(self.symbol_size()).map(|entry| self.symbol(entry))
    }

    /// The words of an object such as a vtable, at most `limit` of them, once relocated.
    pub fn pointers(&self, object: Symbol, limit: u64) -> Result<Vec<Pointer<'_>>, ElfError> {
        let word = self.word as u64;
        let start = object.address.ok_or(ElfError::NoSymbols)?;
        let stored = self.at(start, object.size.min(limit * word))?;
        // REL and RELR leave a relative pointer's value in place.
        let in_place = |bytes| Pointer::Value(number(bytes, 0, self.word));
        let mut pointers: Vec<_> = stored.chunks_exact(self.word).map(in_place).collect();
        let mut apply = |relocation: relocations::Relocation| {
            let index = usize::try_from(relocation.address.checked_sub(start)? / word).ok()?;
            let pointer = pointers.get_mut(index)?;
            *pointer = match relocation.symbol {
                0 => Pointer::Value(relocation.addend?),
                index => {
                    let mut entries = self.symbols.chunks_exact(self.symbol_size());
                    Pointer::To(self.symbol(entries.nth(index as usize)?))
                }
            };
            Some(())
        };
        for table in RELOCATION_TABLES {
            self.visit_relocations(table, |it| _ = apply(it))?;
        }
        Ok(pointers)
    }

    fn visit_relocations(
        &self,
        (address_tag, size_tag, format): RelocationTable,
        take: impl FnMut(relocations::Relocation),
    ) -> Result<(), ElfError> {
        let Some((address, size @ 1..)) = self.tag(address_tag).zip(self.tag(size_tag)) else {
            return Ok(());
        };
        relocations::visit(&self.at(address, size)?, format, self.word, take)
            .ok_or(ElfError::Relocations)
    }
}

/// What a program or a library needs in order to load.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Needs {
    pub is_64_bit: bool,
    pub libraries: Vec<String>,
    /// Directories that it adds to the search.
    pub run_path: Vec<String>,
    /// The name by which a library is known once it is loaded.
    #[doc(hidden)]
    pub soname: Option<String>,
}

impl Needs {
    /// None unless the file is ELF. A static program needs nothing.
    pub fn of(file: &std::path::Path) -> Option<Needs> {
        Needs::read(&crate::text_file::open(file).ok()?)
    }

    #[doc(hidden)]
    pub fn of_bytes(bytes: &[u8]) -> Option<Needs> {
        Needs::read(&bytes)
    }

    fn read(source: &dyn Source) -> Option<Needs> {
        /// Far more than any program has, of either.
        const MOST: usize = 1024;
        let library = match Library::open(source) {
            Err(ElfError::NoSymbols) => return Some(Needs::default()),
            library => library.ok()?,
        };
        let strings = library.tag(DT_STRTAB)?;
        let text = |index: u64| {
            let (offset, available) = library.locate(strings.checked_add(index)?).ok()?;
            let bytes = source.bytes(offset, available.min(MOST as u64)).ok()?;
            Some(std::ffi::CStr::from_bytes_until_nul(&bytes).ok()?.to_string_lossy().into_owned())
        };
        let run_path = library.tag(DT_RUNPATH).and_then(text).unwrap_or_default();
        Some(Needs {
            is_64_bit: library.word == 8,
            libraries: library.tags(DT_NEEDED).take(MOST).map(text).collect::<Option<_>>()?,
            soname: library.tag(DT_SONAME).and_then(text),
            run_path: run_path.split_terminator(':').map(String::from).collect(),
        })
    }
}

/// The names of what a program or a library takes from others.
pub fn imports(file: &std::path::Path) -> Option<Vec<String>> {
    let file = crate::text_file::open(file).ok()?;
    let library = Library::read(&file).ok()?;
    let imports = library.symbols().filter(|symbol| symbol.address.is_none());
    // Symbols may share their bytes, so only a limit keeps their names within the file's size.
    let names = imports.take(1 << 14).map(|symbol| String::from_utf8_lossy(symbol.name).into());
    Some(names.collect())
}

fn read_segments(
    source: &dyn Source,
    header: &[u8],
    word: usize,
) -> Result<Vec<Segment>, ElfError> {
    let table_at = number(header, 24 + word, word);
    let entry_size = number(header, 30 + 3 * word, 2);
    let count = number(header, 32 + 3 * word, 2);
    if entry_size == 0 {
        return Err(ElfError::NoSymbols);
    }
    let segment = |entry| Segment {
        kind: number(entry, 0, 4),
        offset: number(entry, word, word),
        address: number(entry, 2 * word, word),
        size: number(entry, 4 * word, word),
    };
    let table = source.bytes(table_at, entry_size * count)?;
    Ok(table.chunks_exact(entry_size as usize).map(segment).collect())
}
