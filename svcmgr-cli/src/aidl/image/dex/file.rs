//! The tables of a dex file. Nothing in it is trusted, and what lies outside it is none.

/// No name that matters is longer, and the bound keeps a scan of all names linear.
const MAX_STRING: usize = 1024;
/// As Java has it.
const MAX_PARAMETERS: u32 = 255;

/// Where the header has the length of a table, and then its offset; and the size of an entry.
type Table = (usize, usize);
const STRINGS: Table = (0x38, 4);
const TYPES: Table = (0x40, 4);
const PROTOTYPES: Table = (0x48, 12);
const FIELDS: Table = (0x50, 8);
const METHODS: Table = (0x58, 8);
const CLASSES: Table = (0x60, 32);

#[derive(Clone, Copy)]
pub struct Dex<'a> {
    bytes: &'a [u8],
    header: usize,
}

/// A type is spelt as in `Ljava/lang/String;`.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub class: &'a str,
    pub name: &'a str,
}

#[derive(Clone, Copy)]
pub struct Class<'a> {
    pub name: &'a str,
    data: usize,
    static_values: usize,
}

/// What a class defines, by the indexes of its fields and methods.
#[derive(Default)]
pub struct Members {
    pub static_fields: Vec<u32>,
    pub direct_methods: Vec<DefinedMethod>,
    pub virtual_methods: Vec<DefinedMethod>,
}

#[derive(Clone, Copy)]
pub struct DefinedMethod {
    pub index: u32,
    code: usize,
}

pub struct Code<'a> {
    pub registers: usize,
    /// The last registers, which hold `this` and the arguments.
    pub inputs: usize,
    /// In units of two bytes.
    pub instructions: &'a [u8],
    debug_info: usize,
}

#[derive(Clone, Copy)]
pub enum StaticValue {
    Int(u32),
    /// The index of a string.
    Text(u32),
    Other,
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(length)?;
        self.0 = rest;
        Some(taken)
    }

    fn leb128(&mut self) -> Option<u32> {
        let length = 1 + self.0.iter().take(5).position(|byte| byte & 0x80 == 0)?;
        Some(self.take(length)?.iter().rev().fold(0, |sum, it| (sum << 7) | u32::from(it & 0x7f)))
    }

    /// Each entry has the distance of its index from the last, and then `more` numbers. The last is kept.
    fn list(&mut self, count: u32, more: usize) -> Option<Vec<(u32, u32)>> {
        // An instruction can name no more.
        let count = Some(count).filter(|&count| count <= 1 << 16)?;
        let mut index = 0u32;
        let mut entry = |_| {
            index = index.checked_add(self.leb128()?)?;
            Some((index, (0..more).try_fold(0, |_, _| self.leb128())?))
        };
        (0..count).map(&mut entry).collect()
    }
}

impl<'a> Dex<'a> {
    /// From version 41, a file holds several, whose offsets all count from its beginning.
    pub fn all_in(bytes: &'a [u8]) -> impl Iterator<Item = Dex<'a>> {
        const HEADER_SIZE: usize = 0x70;
        let at = move |header: usize| {
            bytes.get(header..)?.starts_with(b"dex\n0").then_some(Dex { bytes, header })
        };
        std::iter::successors(at(0), move |last| {
            let size = last.word(last.header + 0x20)? as usize;
            at(last.header.checked_add(size.max(HEADER_SIZE))?)
        })
    }

    fn half(self, at: usize) -> Option<u32> {
        Some(u16::from_le_bytes(*self.bytes.get(at..)?.first_chunk()?).into())
    }

    fn word(self, at: usize) -> Option<u32> {
        Some(u32::from_le_bytes(*self.bytes.get(at..)?.first_chunk()?))
    }

    fn cursor(self, at: usize) -> Option<Cursor<'a>> {
        self.bytes.get(at..).filter(|_| at != 0).map(Cursor)
    }

    fn entry(self, (table, size): Table, index: u32) -> Option<usize> {
        (index < self.word(self.header + table)?).then_some(())?;
        let start = self.word(self.header + table + 4)? as usize;
        start.checked_add((index as usize).checked_mul(size)?).filter(|&at| at < self.bytes.len())
    }

    pub fn string(self, index: u32) -> Option<&'a str> {
        let mut text = self.cursor(self.word(self.entry(STRINGS, index)?)? as usize)?;
        let _length_in_utf16 = text.leb128()?;
        let length = memchr::memchr(0, &text.0[..text.0.len().min(MAX_STRING)])?;
        std::str::from_utf8(text.take(length)?).ok()
    }

    fn type_name(self, index: u32) -> Option<&'a str> {
        self.string(self.word(self.entry(TYPES, index)?)?)
    }

    fn member(self, table: Table, index: u32) -> Option<Member<'a>> {
        let at = self.entry(table, index)?;
        Some(Member {
            class: self.type_name(self.half(at)?)?,
            name: self.string(self.word(at + 4)?)?,
        })
    }

    pub fn field(self, index: u32) -> Option<Member<'a>> {
        self.member(FIELDS, index)
    }

    pub fn method(self, index: u32) -> Option<Member<'a>> {
        self.member(METHODS, index)
    }

    /// The types of a method's parameters, and of its result.
    pub fn prototype(self, method: u32) -> Option<(Vec<&'a str>, &'a str)> {
        let at = self.entry(PROTOTYPES, self.half(self.entry(METHODS, method)? + 2)?)?;
        let list = self.word(at + 8)? as usize;
        let count =
            if list == 0 { 0 } else { self.word(list).filter(|&it| it <= MAX_PARAMETERS)? };
        let parameter = |index: usize| self.type_name(self.half(list + 4 + 2 * index)?);
        let parameters = (0..count as usize).map(parameter).collect::<Option<_>>()?;
        Some((parameters, self.type_name(self.word(at + 4)?)?))
    }

    pub fn classes(self) -> impl Iterator<Item = Class<'a>> {
        let entries = (0..).map_while(move |index| self.entry(CLASSES, index));
        entries.map(move |at| Class {
            name: self.word(at).and_then(|index| self.type_name(index)).unwrap_or_default(),
            data: self.word(at + 24).unwrap_or(0) as usize,
            static_values: self.word(at + 28).unwrap_or(0) as usize,
        })
    }

    /// Also gives how many entries had to be read.
    pub fn members(self, class: Class) -> Option<(Members, usize)> {
        let Some(mut data) = self.cursor(class.data) else { return Some(Default::default()) };
        let counts = [data.leb128()?, data.leb128()?, data.leb128()?, data.leb128()?];
        let static_fields = data.list(counts[0], 1)?.into_iter().map(|it| it.0).collect();
        let _instance_fields = data.list(counts[1], 1)?;
        let mut methods = |count| {
            let entries = data.list(count, 2)?.into_iter();
            Some(
                entries.map(|(index, code)| DefinedMethod { index, code: code as usize }).collect(),
            )
        };
        let direct_methods = methods(counts[2])?;
        let virtual_methods = methods(counts[3])?;
        let members = Members { static_fields, direct_methods, virtual_methods };
        Some((members, counts.iter().sum::<u32>() as usize))
    }

    /// In the order of the class's static fields. The last fields may have none.
    pub fn static_values(self, class: Class) -> impl Iterator<Item = StaticValue> + 'a {
        let mut values = self.cursor(class.static_values).unwrap_or(Cursor(&[]));
        (0..values.leb128().unwrap_or(0)).map_while(move |_| {
            let head = values.take(1)?[0];
            let (kind, size) = (head & 0x1f, usize::from(head >> 5) + 1);
            let bytes = match kind {
                0..=0x1b => values.take(size)?,
                // A null or a boolean.
                0x1e.. => &[],
                _ => return None,
            };
            let number = bytes.iter().rev().fold(0, |sum, &byte| (sum << 8) | u32::from(byte));
            Some(match kind {
                0x04 if bytes.last()? & 0x80 == 0 => StaticValue::Int(number),
                0x17 => StaticValue::Text(number),
                _ => StaticValue::Other,
            })
        })
    }

    pub fn code(self, method: DefinedMethod) -> Option<Code<'a>> {
        let at = method.code;
        let mut item = self.cursor(at)?;
        item.take(16)?;
        Some(Code {
            registers: self.half(at)? as usize,
            inputs: self.half(at + 2)? as usize,
            debug_info: self.word(at + 8)? as usize,
            instructions: item.take((self.word(at + 12)? as usize).checked_mul(2)?)?,
        })
    }

    /// As far as the debug information has them.
    pub fn parameter_names(self, code: &Code) -> Vec<Option<&'a str>> {
        let mut info = self.cursor(code.debug_info).unwrap_or(Cursor(&[]));
        let _first_line = info.leb128();
        let count = info.leb128().unwrap_or(0).min(MAX_PARAMETERS);
        (0..count).map(|_| self.string(info.leb128()?.checked_sub(1)?)).collect()
    }
}
