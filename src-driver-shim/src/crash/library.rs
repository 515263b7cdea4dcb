//! An ELF file that the crashed program has mapped: how to unwind it, and the names of its functions.

use framehop::{ExplicitModuleSectionInfo, Module};
use object::read::elf::ElfFile64;
use object::{LittleEndian, Object, ObjectSection, ObjectSegment, ObjectSymbol, SymbolKind};
use std::collections::BTreeMap;
use std::ops::Range;

type Elf<'a> = ElfFile64<'a, LittleEndian>;

/// Of the symbols that Android keeps compressed in each file.
const MOST_UNPACKED: usize = 64 << 20;

/// A line of /proc/PID/maps.
pub struct Mapping {
    pub addresses: Range<u64>,
    offset: u64,
    path: String,
}

impl Mapping {
    /// None unless it is of a file.
    pub fn parse(line: &str) -> Option<Mapping> {
        let hex = |word| u64::from_str_radix(word, 16).ok();
        let [addresses, _, offset, _, _, path] = Vec::from_iter(line.splitn(6, ' '))[..] else {
            return None;
        };
        let (start, end) = addresses.split_once('-')?;
        let path = Some(path.trim_start()).filter(|path| path.starts_with('/'))?.into();
        Some(Mapping { addresses: hex(start)?..hex(end)?, offset: hex(offset)?, path })
    }
}

pub struct Library {
    pub path: String,
    /// Where the file's address 0 is in the program's memory.
    pub base: u64,
    pub module: Option<Module<Vec<u8>>>,
    /// The end and the name of each, by its start.
    functions: BTreeMap<u64, (u64, String)>,
}

impl Library {
    /// A file that cannot be read still has its path, and its addresses are then offsets in it.
    pub fn of(mapping: &Mapping) -> Library {
        let mut library = Library {
            path: mapping.path.clone(),
            base: mapping.addresses.start.wrapping_sub(mapping.offset),
            module: None,
            functions: BTreeMap::new(),
        };
        let is_a_file = std::path::Path::new(&mapping.path).is_file();
        let bytes = is_a_file.then(|| std::fs::read(&mapping.path).ok()).flatten();
        if let Some(elf) = bytes.as_ref().and_then(|bytes| Elf::parse(&bytes[..]).ok()) {
            library.read(&elf, mapping);
        }
        library
    }

    fn read(&mut self, elf: &Elf, mapping: &Mapping) {
        // Segments may share a page of the file, so the code's own is the one to go by.
        let code = elf.segments().filter(|segment| segment.permissions().executable());
        let holds_the_mapping =
            |(start, size): (u64, u64)| mapping.offset < start.saturating_add(size);
        if let Some(segment) = code.into_iter().find(|it| holds_the_mapping(it.file_range())) {
            let moved_by = segment.address().wrapping_sub(segment.file_range().0);
            self.base = self.base.wrapping_sub(moved_by);
        }
        let addresses = |name| {
            let section = elf.section_by_name(name)?;
            Some(section.address()..section.address().checked_add(section.size())?)
        };
        let bytes = |name| elf.section_by_name(name)?.data().ok().map(Vec::from);
        let sections = ExplicitModuleSectionInfo {
            text_svma: addresses(".text"),
            got_svma: addresses(".got"),
            eh_frame_svma: addresses(".eh_frame"),
            eh_frame: bytes(".eh_frame"),
            eh_frame_hdr_svma: addresses(".eh_frame_hdr"),
            eh_frame_hdr: bytes(".eh_frame_hdr"),
            ..Default::default()
        };
        let name = self.path.clone();
        self.module = Some(Module::new(name, mapping.addresses.clone(), self.base, sections));
        self.add_functions(elf);
        let unpacked = bytes(".gnu_debugdata").and_then(|packed| unpack(&packed));
        if let Some(more) = unpacked.as_ref().and_then(|bytes| Elf::parse(&bytes[..]).ok()) {
            self.add_functions(&more);
        }
    }

    fn add_functions(&mut self, elf: &Elf) {
        let symbols = elf.symbols().chain(elf.dynamic_symbols());
        for symbol in symbols.filter(|it| it.kind() == SymbolKind::Text && it.size() > 0) {
            let end = symbol.address().saturating_add(symbol.size());
            self.functions.insert(symbol.address(), (end, symbol.name().unwrap_or("?").into()));
        }
    }

    /// As in `main+24`. `address` is the file's own.
    pub fn function_at(&self, address: u64) -> Option<String> {
        let (start, (end, name)) = self.functions.range(..=address).next_back()?;
        (address < *end).then(|| format!("{}+{}", demangled(name), address - start))
    }
}

fn unpack(mut packed: &[u8]) -> Option<Vec<u8>> {
    let mut bytes = vec![0; MOST_UNPACKED];
    let mut room = &mut bytes[..];
    lzma_rs::xz_decompress(&mut packed, &mut room).ok()?;
    let length = MOST_UNPACKED - room.len();
    bytes.truncate(length);
    Some(bytes)
}

fn demangled(name: &str) -> String {
    let of_rust = rustc_demangle::try_demangle(name).ok().map(|name| format!("{name:#}"));
    let of_cpp = || cpp_demangle::Symbol::new(name).ok()?.demangle().ok();
    of_rust.or_else(of_cpp).unwrap_or(name.into())
}
