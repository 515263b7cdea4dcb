//! Small stand-ins for `libbinder.so`, written from the ELF specification: one segment, dynamic
//! symbols, and a vtable with its relocations.

const PROXY: &str = "_ZN7android2os16BpServiceManager";
const VTABLE: &str = "_ZTVN7android2os16BpServiceManagerE";
/// The library's first byte is loaded here, so that addresses are not offsets.
const BASE: u64 = 0x1_0000;
const VTABLE_AT: u64 = BASE + 0x100;
const CODE_AT: u64 = 0x80_0000;

pub const NAME: &str = "RKNSt3__112basic_stringIcNS2_11char_traitsIcEENS2_9allocatorIcEEEE";
pub const BINDER_RESULT: &str = "PNS_2spINS_7IBinderEEE";
pub const UNION_RESULT: &str = "PNS0_7ServiceE";

/// The symbol of one of the proxy's methods.
pub fn method(name: &str, parameters: &str) -> String {
    format!("{PROXY}{}{name}E{parameters}", name.len())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relocations {
    /// `DT_REL` or `DT_RELA`, each naming its symbol.
    Plain,
    /// `DT_ANDROID_REL` or `DT_ANDROID_RELA`.
    Packed,
    /// Packed, and naming no symbol, as after `-Bsymbolic`.
    PackedRelative,
    /// None that we read: RELR leaves each address in its place.
    InPlace,
}

#[derive(Clone, Debug)]
pub struct Library {
    /// 4 or 8. The 32-bit form has REL and a SysV hash table, the other RELA and a GNU one.
    pub word: usize,
    pub relocations: Relocations,
    /// With none there is no vtable.
    pub methods: Vec<String>,
    pub other_symbols: Vec<String>,
}

fn put(out: &mut Vec<u8>, fields: &[(u64, usize)]) {
    for &(value, size) in fields {
        out.extend(&value.to_le_bytes()[..size]);
    }
}

fn put_sleb128(out: &mut Vec<u8>, values: &[i64]) {
    for mut value in values.iter().copied() {
        while !(-64..64).contains(&value) {
            out.push(value as u8 | 0x80);
            value >>= 7;
        }
        out.push(value as u8 & 0x7f);
    }
}

impl Library {
    pub fn new(methods: Vec<String>, other_symbols: &[&str]) -> Library {
        let other_symbols = other_symbols.iter().map(|it| it.to_string()).collect();
        Library { word: 8, relocations: Relocations::Packed, methods, other_symbols }
    }

    /// What the vtable points to. Its first three words are numbers.
    fn targets(&self) -> Vec<String> {
        let inherited = [
            &format!("{PROXY}D2Ev"),
            &format!("{PROXY}D0Ev"),
            "_ZN7android11BpInterfaceINS_2os15IServiceManagerEE10onAsBinderEv",
            "_ZNK7android2os15IServiceManager22getInterfaceDescriptorEv",
        ];
        let thunk = "_ZThn8_N7android2os16BpServiceManagerD1Ev".into();
        [inherited.map(String::from).into(), self.methods.clone(), vec![thunk]].concat()
    }

    /// Code lies in the opposite order to the vtable, so that only relocations give the order.
    fn address_of(index: usize) -> u64 {
        CODE_AT - 0x40 * index as u64
    }

    fn is_relative(&self) -> bool {
        matches!(self.relocations, Relocations::PackedRelative | Relocations::InPlace)
    }

    fn vtable(&self) -> Vec<u8> {
        let is_in_place =
            self.relocations == Relocations::InPlace || self.is_relative() && self.word == 4;
        let mut vtable = Vec::new();
        put(&mut vtable, &[(32, self.word), (0, self.word), (0, self.word)]);
        for index in 0..self.targets().len() {
            let value = if is_in_place { Library::address_of(index) } else { 0 };
            put(&mut vtable, &[(value, self.word)]);
        }
        vtable
    }

    /// The table, and the dynamic tag of its address. That of its size is the next.
    fn relocation_table(&self) -> (Vec<u8>, u64) {
        let word = self.word;
        let is_wide = self.word == 8;
        let count = if self.relocations == Relocations::InPlace { 0 } else { self.targets().len() };
        let info = |index: usize| (index as u64 + 1) << if is_wide { 32 } else { 8 } | 2;
        let first = VTABLE_AT + 3 * word as u64;
        let mut table = Vec::new();
        if self.relocations == Relocations::Plain {
            for index in 0..count {
                put(&mut table, &[(first + (index * word) as u64, word), (info(index), word)]);
                put(&mut table, &[(0, if is_wide { 8 } else { 0 })]);
            }
            return (table, if is_wide { 7 } else { 17 });
        }
        table.extend(b"APS2");
        // A first group lies elsewhere, so that the next must step backwards.
        put_sleb128(&mut table, &[count as i64 + 2, CODE_AT as i64, 2, 3, 8, 23]);
        let step_back = first as i64 - (CODE_AT as i64 + 16);
        if self.is_relative() {
            let flags = if is_wide { 9 } else { 1 };
            put_sleb128(&mut table, &[count as i64, flags, 23]);
        } else {
            put_sleb128(&mut table, &[count as i64, 0]);
        }
        for index in 0..count {
            put_sleb128(&mut table, &[if index == 0 { step_back } else { word as i64 }]);
            if !self.is_relative() {
                put_sleb128(&mut table, &[info(index) as i64]);
            } else if is_wide {
                put_sleb128(&mut table, &[if index == 0 { CODE_AT as i64 } else { -0x40 }]);
            }
        }
        (table, if is_wide { 0x6000_0011 } else { 0x6000_000f })
    }

    /// The symbol table and its strings.
    fn symbols(&self) -> (Vec<u8>, Vec<u8>) {
        let mut names = [self.targets(), self.other_symbols.clone()].concat();
        names.extend((!self.methods.is_empty()).then(|| VTABLE.into()));
        let mut table = vec![0; 8 + 2 * self.word];
        let mut strings = vec![0];
        for (index, name) in names.iter().enumerate() {
            let (address, size) = match name.as_str() {
                VTABLE => (VTABLE_AT, self.vtable().len() as u64),
                _ => (Library::address_of(index), 0x40),
            };
            let name_at = strings.len() as u64;
            match self.word {
                8 => put(&mut table, &[(name_at, 4), (0x12, 2), (1, 2), (address, 8), (size, 8)]),
                _ => put(&mut table, &[(name_at, 4), (address, 4), (size, 4), (0x12, 2), (1, 2)]),
            }
            strings.extend(name.bytes().chain([0]));
        }
        (table, strings)
    }

    /// A table with one bucket, and its dynamic tag.
    fn hash_table(&self, symbol_count: u64) -> (Vec<u8>, u64) {
        let mut table = Vec::new();
        if self.word == 4 {
            put(&mut table, &[(1, 4), (symbol_count, 4)]);
            table.resize(12 + 4 * symbol_count as usize, 0);
            return (table, 4);
        }
        put(&mut table, &[(1, 4), (1, 4), (1, 4), (26, 4), (u64::MAX, 8), (1, 4)]);
        for index in 1..symbol_count {
            put(&mut table, &[(u64::from(index + 1 == symbol_count), 4)]);
        }
        (table, 0x6fff_fef5)
    }

    pub fn bytes(&self) -> Vec<u8> {
        let word = self.word;
        let (symbols, strings) = self.symbols();
        let (hash, hash_tag) = self.hash_table((symbols.len() / (8 + 2 * word)) as u64);
        let (relocations, relocations_tag) = self.relocation_table();
        let mut file = vec![0; (VTABLE_AT - BASE) as usize];
        file.extend(self.vtable());
        let mut dynamic = Vec::new();
        for (tag, table) in
            [(6, &symbols), (5, &strings), (hash_tag, &hash), (relocations_tag, &relocations)]
        {
            put(&mut dynamic, &[(tag, word), (BASE + file.len() as u64, word)]);
            file.extend(table);
            file.resize(file.len().next_multiple_of(8), 0);
        }
        for (tag, size) in [(10, strings.len()), (relocations_tag + 1, relocations.len()), (0, 0)] {
            put(&mut dynamic, &[(tag, word), (size as u64, word)]);
        }
        let dynamic_at = file.len() as u64;
        file.extend(&dynamic);
        let headers = self.headers(file.len() as u64, dynamic_at);
        file[..headers.len()].copy_from_slice(&headers);
        file
    }

    fn headers(&self, file_size: u64, dynamic_at: u64) -> Vec<u8> {
        let word = self.word;
        let (machine, header_size, segment_size) =
            if word == 8 { (183, 64, 56) } else { (40, 52, 32) };
        let mut out = vec![0x7f, b'E', b'L', b'F', word as u8 / 4, 1, 1];
        out.resize(16, 0);
        put(&mut out, &[(3, 2), (machine, 2), (1, 4), (0, word), (header_size, word), (0, word)]);
        put(&mut out, &[(0, 4), (header_size, 2), (segment_size, 2), (2, 2), (0, 6)]);
        for (kind, offset) in [(1, 0), (2, dynamic_at)] {
            let address = BASE + offset;
            let size = file_size - offset;
            // The flags come second in the wide form, and next to last in the other.
            put(&mut out, &[(kind, 4), (6, word - 4), (offset, word), (address, word)]);
            put(&mut out, &[(address, word), (size, word), (size, word), (6, 8 - word), (8, word)]);
        }
        out
    }
}
