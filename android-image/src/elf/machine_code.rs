//! What it takes to read a library's functions: where each lies, and whom it calls.

use super::relocations::{self, number};
use super::{ElfError, Library, Source, RELOCATION_TABLES};
use crate::text_file;
use foldhash::HashMap;
use std::ops::Range;
use std::path::Path;

const PT_GNU_EH_FRAME: u64 = 0x6474_e550;
const DT_PLTRELSZ: u64 = 2;
const DT_JMPREL: u64 = 23;
/// A version, and the forms of the numbers that follow. Every linker writes these.
const FRAME_TABLE_FORM: [u8; 4] = [1, 0x1b, 0x03, 0x3b];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processor {
    Arm64,
    X86_64,
}

#[derive(Clone, Debug)]
pub struct Function<'a> {
    pub name: &'a [u8],
    pub addresses: Range<u64>,
}

pub struct MachineCode<'a> {
    /// None for any other.
    pub processor: Option<Processor>,
    library: Library<'a>,
    /// The index of the symbol that the linker puts at each address.
    linked: HashMap<u64, u32>,
    defined: HashMap<u64, u32>,
    /// Where each function begins, sorted. Those with no symbol are here too.
    starts: Vec<u64>,
}

/// Whether the file defines a symbol that begins so. Only its tables are read.
pub fn has_symbol_with(file: &Path, prefixes: &[String]) -> Result<bool, String> {
    let file = text_file::open(file).map_err(|error| error.to_string())?;
    let library = match Library::read(&file) {
        Err(ElfError::NotElf | ElfError::NoSymbols) => return Ok(false),
        library => library.map_err(|error| error.to_string())?,
    };
    let has_prefix = |name: &[u8]| prefixes.iter().any(|it| name.starts_with(it.as_bytes()));
    let has_one = library.symbols().any(|it| it.address.is_some() && has_prefix(it.name));
    Ok(has_one)
}

impl<'a> MachineCode<'a> {
    pub fn read(file: &'a &'a [u8]) -> Result<MachineCode<'a>, ElfError> {
        let library = Library::read(file)?;
        let processor = match (library.word, number(&Source::bytes(file, 18, 2)?, 0, 2)) {
            (8, 183) => Some(Processor::Arm64),
            (8, 62) => Some(Processor::X86_64),
            _ => None,
        };
        let addresses = (0..).zip(library.symbols()).map(|(index, it)| Some((it.address?, index)));
        let defined = addresses.flatten().collect();
        let linked = if processor.is_some() { linked(&library)? } else { HashMap::default() };
        let starts = function_starts(&library).unwrap_or_default();
        Ok(MachineCode { processor, library, linked, defined, starts })
    }

    pub fn functions(&self) -> impl Iterator<Item = Function<'_>> {
        self.library.symbols().filter_map(|symbol| {
            let start = symbol.address?;
            Some(Function { name: symbol.name, addresses: start..start.checked_add(symbol.size)? })
        })
    }

    /// The function that begins at `start`, by the table for unwinding.
    pub fn function_at(&self, start: u64) -> Option<Range<u64>> {
        let index = self.starts.binary_search(&start).ok()?;
        Some(start..*self.starts.get(index + 1)?)
    }

    /// Fewer, where the segment ends.
    pub fn bytes(&self, address: u64, length: u64) -> Option<Vec<u8>> {
        let (offset, available) = self.library.locate(address).ok()?;
        self.library.source.bytes(offset, length.min(available)).ok()
    }

    /// The name of the symbol whose address the linker stores at `address`.
    pub fn linked_at(&self, address: u64) -> Option<&[u8]> {
        self.name(*self.linked.get(&address)?)
    }

    pub fn defined_at(&self, address: u64) -> Option<&[u8]> {
        self.name(*self.defined.get(&address)?)
    }

    fn name(&self, index: u32) -> Option<&[u8]> {
        let mut entries = self.library.symbols.chunks_exact(self.library.symbol_size());
        Some(self.library.symbol(entries.nth(index as usize)?).name)
    }
}

fn linked(library: &Library) -> Result<HashMap<u64, u32>, ElfError> {
    /// A call through a later one is to an unknown function.
    const MOST: usize = 1 << 18;
    let mut linked = HashMap::default();
    let for_calls = (DT_JMPREL, DT_PLTRELSZ, relocations::Format::Rela);
    for table in [for_calls].into_iter().chain(RELOCATION_TABLES) {
        library.visit_relocations(table, |relocation| {
            if relocation.symbol != 0 && linked.len() < MOST {
                linked.insert(relocation.address, relocation.symbol);
            }
        })?;
    }
    Ok(linked)
}

fn function_starts(library: &Library) -> Option<Vec<u64>> {
    let segment = library.segments.iter().find(|segment| segment.kind == PT_GNU_EH_FRAME)?;
    let table = library.source.bytes(segment.offset, segment.size).ok()?;
    let entries = table.strip_prefix(&FRAME_TABLE_FORM)?.get(8..)?.chunks_exact(8);
    let distances = entries.map(|entry| i64::from(number(entry, 0, 4) as i32));
    let mut starts = Vec::from_iter(distances.map(|it| segment.address.wrapping_add_signed(it)));
    starts.sort_unstable();
    Some(starts)
}
