//! The start of a compiled policy: its version, its types, and which of them are permissive.
//! libsepol reads the rest, but does not tell these.

use crate::{text_file, FileError};
use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

/// A whole policy is larger than any other file that we read.
pub const MAX_MEBIBYTES: u64 = 64;
pub const MAGIC: [u8; 4] = 0xf97c_ff8c_u32.to_le_bytes();
/// Older than any Android's.
const OLDEST_VERSION: u32 = 24;
const NEWEST_VERSION: u32 = 35;
const IS_ATTRIBUTE: u32 = 2;
const EXPRESSION_WITH_NAMES: u32 = 5;

/// Whether the file begins as a compiled policy does.
pub fn is_compiled(file: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    text_file::open(file).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == MAGIC
}

#[derive(Debug)]
pub struct Types {
    #[cfg_attr(target_os = "android", allow(dead_code))]
    pub(super) version: u32,
    /// Whether each is permissive.
    types: HashMap<String, bool>,
}

impl Types {
    pub fn read(file: &Path) -> Result<Types, FileError> {
        Types::parse(file, &text_file::read_at_most(file, MAX_MEBIBYTES)?)
    }

    pub fn parse(file: &Path, bytes: &[u8]) -> Result<Types, FileError> {
        let fault = |why: &str| FileError::whole(file, why);
        let rest =
            bytes.strip_prefix(&MAGIC).ok_or_else(|| fault("not a compiled SELinux policy"))?;
        let mut reader = Reader { rest, version: 0 };
        let damaged = || fault("the policy is cut short or damaged");
        let version = reader.header().ok_or_else(damaged)?;
        if !(OLDEST_VERSION..=NEWEST_VERSION).contains(&version) {
            let known = format!("{OLDEST_VERSION} to {NEWEST_VERSION}");
            return Err(fault(&format!(
                "the policy has version {version}, and only {known} are known"
            )));
        }
        Ok(Types { version, types: reader.types().ok_or_else(damaged)? })
    }

    pub fn has_type(&self, name: &str) -> bool {
        self.types.contains_key(name)
    }

    pub fn types(&self) -> impl Iterator<Item = &str> {
        self.types.keys().map(String::as_str)
    }

    pub fn is_permissive(&self, domain: &str) -> bool {
        self.types.get(domain) == Some(&true)
    }
}

/// Every step takes at least four bytes, so no count in the file can make it run long.
struct Reader<'a> {
    rest: &'a [u8],
    version: u32,
}

impl<'a> Reader<'a> {
    fn take(&mut self, length: u32) -> Option<&'a [u8]> {
        let (taken, rest) = self.rest.split_at_checked(length as usize)?;
        self.rest = rest;
        Some(taken)
    }

    fn words<const N: usize>(&mut self) -> Option<[u32; N]> {
        let mut words = [0; N];
        for word in &mut words {
            *word = u32::from_le_bytes(self.take(4)?.try_into().ok()?);
        }
        Some(words)
    }

    fn repeat(&mut self, count: u32, mut step: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        (0..count).try_for_each(|_| step(self))
    }

    fn table(&mut self, entry: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        let [_primary_names, count] = self.words()?;
        self.repeat(count, entry)
    }

    /// The 64 bits that start at each position.
    fn bitmap(&mut self) -> Option<HashMap<u32, u64>> {
        let [_unit, _highest, count] = self.words()?;
        let mut bitmap = HashMap::new();
        for _ in 0..count {
            let [start, low, high] = self.words()?;
            bitmap.insert(start, u64::from(high) << 32 | u64::from(low));
        }
        Some(bitmap)
    }

    fn header(&mut self) -> Option<u32> {
        let [length] = self.words()?;
        self.take(length)?;
        let [version, _configuration, _symbol_tables, _context_tables] = self.words()?;
        self.version = version;
        Some(version)
    }

    fn types(&mut self) -> Option<HashMap<String, bool>> {
        let _capabilities = self.bitmap()?;
        let permissive = self.bitmap()?;
        if self.version >= 35 {
            let _never_audited = self.bitmap()?;
        }
        self.table(Self::skip_common)?;
        self.table(Self::skip_class)?;
        self.table(Self::skip_role)?;
        let mut types = HashMap::new();
        self.table(|reader| {
            let [length, number, properties, _bounds] = reader.words()?;
            let name = String::from_utf8_lossy(reader.take(length)?);
            let bits = permissive.get(&(number / 64 * 64)).unwrap_or(&0);
            if properties & IS_ATTRIBUTE == 0 {
                types.insert(name.into(), bits >> (number % 64) & 1 == 1);
            }
            Some(())
        })?;
        Some(types)
    }

    fn skip_permission(&mut self) -> Option<()> {
        let [length, _number] = self.words()?;
        self.take(length).map(drop)
    }

    fn skip_common(&mut self) -> Option<()> {
        let [length, _number, _primary_names, permissions] = self.words()?;
        self.take(length)?;
        self.repeat(permissions, Self::skip_permission)
    }

    fn skip_class(&mut self) -> Option<()> {
        let [length, common_length, _number, _primary_names, permissions, constraints] =
            self.words()?;
        self.take(length)?;
        self.take(common_length)?;
        self.repeat(permissions, Self::skip_permission)?;
        self.repeat(constraints, Self::skip_constraint)?;
        let [transition_constraints] = self.words()?;
        self.repeat(transition_constraints, Self::skip_constraint)?;
        let defaults = match self.version {
            ..=26 => 0,
            27 => 3,
            _ => 4,
        };
        self.take(4 * defaults).map(drop)
    }

    fn skip_constraint(&mut self) -> Option<()> {
        let [_permissions, expressions] = self.words()?;
        self.repeat(expressions, |reader| {
            let [kind, _attribute, _operator] = reader.words()?;
            if kind == EXPRESSION_WITH_NAMES {
                reader.bitmap()?;
            }
            if kind == EXPRESSION_WITH_NAMES && reader.version >= 29 {
                let _included = reader.bitmap()?;
                let _excluded = reader.bitmap()?;
                let [_flags] = reader.words()?;
            }
            Some(())
        })
    }

    fn skip_role(&mut self) -> Option<()> {
        let [length, _number, _bounds] = self.words()?;
        self.take(length)?;
        let _dominated = self.bitmap()?;
        self.bitmap().map(drop)
    }
}
