//! The symbols that a program or a library defines, and those that it needs of others.

use crate::elf::Library;
use crate::text_file;
use foldhash::fast::FixedState;
use foldhash::HashSet;
use std::hash::BuildHasher;
use std::path::Path;

pub type SymbolName = Box<[u8]>;

/// A phone's libraries define a million names, so only their hashes are kept.
#[derive(Debug, Default)]
pub struct Symbols {
    defined: HashSet<u64>,
    /// Without the weak ones, which may be absent.
    pub needed: Vec<SymbolName>,
}

fn hash(name: &[u8]) -> u64 {
    FixedState::default().hash_one(name)
}

fn is_the_linkers(name: &[u8]) -> bool {
    name.starts_with(b"__loader_") || name == b"rtld_db_dlactivity"
}

impl Symbols {
    pub fn of(file: &Path) -> Option<Symbols> {
        /// Symbols may share their bytes, so only a limit keeps their names within the file's size.
        const MOST_NEEDED: usize = 1 << 14;
        let file = text_file::open(file).ok()?;
        let library = Library::read(&file).ok()?;
        let mut symbols = Symbols::default();
        for symbol in library.symbols().filter(|symbol| !symbol.name.is_empty()) {
            if symbol.address.is_some() {
                symbols.defined.insert(hash(symbol.name));
            } else if !symbol.is_weak
                && !is_the_linkers(symbol.name)
                && symbols.needed.len() < MOST_NEEDED
            {
                symbols.needed.push(symbol.name.into());
            }
        }
        Some(symbols)
    }

    /// Those of `names` that none of `providers` defines.
    pub fn undefined(names: &[SymbolName], providers: &[&Symbols]) -> Vec<SymbolName> {
        let is_defined = |name: &[u8]| {
            let hash = hash(name);
            providers.iter().any(|it| it.defined.contains(&hash))
        };
        names.iter().filter(|name| !is_defined(name)).cloned().collect()
    }

    /// Whether it is a program that was built for Android, which all start so.
    pub fn uses_bionic(&self) -> bool {
        self.needed.iter().any(|name| **name == *b"__libc_init")
    }
}
