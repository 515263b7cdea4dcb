//! Writes a dex file of stubs and proxies. Its tables are not sorted, and it has no checksum or map.

use crate::parcel::{data, Data};

const PARCEL: &str = "Landroid/os/Parcel;";
/// The registers of a method, before `this` and its parameters.
const REQUEST: u16 = 0;
const REPLY: u16 = 1;
const CODE: u16 = 2;
const FLAGS: u16 = 3;
const THIS: u16 = 4;

/// What a proxy's method does. A parameter is known by its place.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Token(&'static str),
    Write(&'static str, usize),
    /// With a code and flags.
    Transact(u16, u16),
    /// With one of two codes, by the first parameter.
    TransactEither(u16, u16),
    Read(&'static str),
    ReadInto(&'static str, usize),
}

pub struct Method {
    pub name: &'static str,
    /// Their types and their names.
    pub parameters: Vec<(&'static str, &'static str)>,
    pub result: &'static str,
    pub steps: Vec<Step>,
}

pub struct Class {
    pub name: &'static str,
    pub constants: Vec<(String, u16)>,
    pub methods: Vec<Method>,
}

const HEADER: usize = 0x70;
const STRINGS: usize = 0;
const TYPES: usize = 1;
const PROTOTYPES: usize = 2;
const FIELDS: usize = 3;
const METHODS: usize = 4;
const CLASSES: usize = 5;

/// The tables come last, so that the place of all else is known as it is added.
#[derive(Default)]
struct Writer {
    body: Vec<u8>,
    tables: [Vec<Data>; 6],
}

fn leb128(numbers: &[u32]) -> Vec<u8> {
    let three_bytes = |&it: &u32| [it as u8 | 0x80, (it >> 7) as u8 | 0x80, (it >> 14) as u8];
    numbers.iter().flat_map(three_bytes).collect()
}

fn halves(units: &[u16]) -> Vec<u8> {
    units.iter().flat_map(|unit| unit.to_le_bytes()).collect()
}

impl Writer {
    fn place(&mut self, bytes: &[u8]) -> u32 {
        let at = HEADER + self.body.len();
        self.body.extend(bytes);
        self.body.resize(self.body.len().next_multiple_of(4), 0);
        at as u32
    }

    fn entry(&mut self, table: usize, entry: Data) -> u32 {
        self.tables[table].push(entry);
        self.tables[table].len() as u32 - 1
    }

    fn string(&mut self, text: &str) -> u32 {
        let at = self.place(&[&leb128(&[text.len() as u32]), text.as_bytes(), &[0]].concat());
        self.entry(STRINGS, data().u32(at))
    }

    fn kind(&mut self, name: &str) -> u32 {
        let name = self.string(name);
        self.entry(TYPES, data().u32(name))
    }

    /// `detail` is a field's type or a method's prototype.
    fn member(&mut self, table: usize, class: &str, detail: u32, name: &str) -> u32 {
        let entry = data().u32(self.kind(class) | (detail << 16)).u32(self.string(name));
        self.entry(table, entry)
    }

    fn invoke(&mut self, class: &str, name: &str, registers: &[u16]) -> Vec<u16> {
        let fifth = registers.get(4).unwrap_or(&0);
        let others = registers.iter().take(4).rev().fold(0, |all, it| (all << 4) | it);
        let head = 0x6e | (fifth << 8) | ((registers.len() as u16) << 12);
        vec![head, self.member(METHODS, class, 0, name) as u16, others]
    }

    /// `registers` has those of each parameter.
    fn step(&mut self, step: Step, registers: &[Vec<u16>]) -> Vec<u16> {
        let constant = |register: u16, value| vec![0x13 | (register << 8), value];
        let mut on =
            |parcel, name, more: &[u16]| self.invoke(PARCEL, name, &[&[parcel], more].concat());
        let (code, flags) = match step {
            Step::Write(name, place) => return on(REQUEST, name, &registers[place]),
            Step::Read(name) => return on(REPLY, name, &[]),
            Step::ReadInto(name, place) => return on(REPLY, name, &registers[place]),
            Step::Token(text) => {
                let write = on(REQUEST, "writeInterfaceToken", &[CODE]);
                return [vec![0x1a | (CODE << 8), self.string(text) as u16], write].concat();
            }
            Step::Transact(code, flags) => (constant(CODE, code), flags),
            Step::TransactEither(one, other) => {
                let skip_if_zero = vec![0x38 | (registers[0][0] << 8), 4];
                ([constant(CODE, one), skip_if_zero, constant(CODE, other)].concat(), 0)
            }
        };
        let exception = if flags & 1 == 0 { on(REPLY, "readException", &[]) } else { Vec::new() };
        let arguments = [THIS, CODE, REQUEST, REPLY, FLAGS];
        let transact = self.invoke("Landroid/os/IBinder;", "transact", &arguments);
        [code, constant(FLAGS, flags), transact, exception].concat()
    }

    fn code(&mut self, method: &Method) -> u32 {
        let mut free = THIS + 1..;
        let width = |kind| if kind == "J" { 2 } else { 1 };
        let registers =
            method.parameters.iter().map(|it| free.by_ref().take(width(it.0)).collect());
        let registers = Vec::from_iter(registers);
        let mut units = Vec::new();
        for parcel in [REQUEST, REPLY] {
            units.extend(self.invoke(PARCEL, "obtain", &[]));
            units.push(0x0c | (parcel << 8));
        }
        method.steps.iter().for_each(|&step| units.extend(self.step(step, &registers)));
        units.push(0x0e);
        let mut names = vec![1, method.parameters.len() as u32];
        names.extend(method.parameters.iter().map(|it| self.string(it.1) + 1));
        let head = data().raw(&halves(&[free.start, free.start - THIS, 5, 0]));
        let head = head.u32(self.place(&leb128(&names))).u32(units.len() as u32);
        self.place(&head.raw(&halves(&units)).bytes)
    }

    fn prototype(&mut self, method: &Method) -> u32 {
        let kinds = Vec::from_iter(method.parameters.iter().map(|it| self.kind(it.0) as u16));
        let list = self.place(&data().u32(kinds.len() as u32).raw(&halves(&kinds)).bytes);
        let entry = data().u32(0).u32(self.kind(method.result)).u32(list);
        self.entry(PROTOTYPES, entry)
    }

    fn class(&mut self, Class { name, constants, methods }: &Class) {
        let as_binder = Method { name: "asBinder", parameters: vec![], result: "V", steps: vec![] };
        let mut members = vec![constants.len() as u32, 0, 0, methods.len() as u32 + 1];
        let mut values = leb128(&members[..1]);
        let mut last = 0;
        for (field, value) in constants {
            let index = self.member(FIELDS, name, 0, field);
            members.extend([index - std::mem::replace(&mut last, index), 0x18]);
            values.extend([&[0x24][..], &value.to_le_bytes()].concat());
        }
        last = 0;
        for method in methods.iter().chain([&as_binder]) {
            let prototype = self.prototype(method);
            let index = self.member(METHODS, name, prototype, method.name);
            members.extend([index - std::mem::replace(&mut last, index), 1, self.code(method)]);
        }
        let entry = data().u32(self.kind(name)).words(&[0; 5]);
        let entry = entry.u32(self.place(&leb128(&members))).u32(self.place(&values));
        self.entry(CLASSES, entry);
    }
}

pub fn file(classes: &[Class]) -> Vec<u8> {
    let mut writer = Writer::default();
    classes.iter().for_each(|class| writer.class(class));
    let mut tables = data();
    for table in std::mem::take(&mut writer.tables) {
        let bytes = Vec::from_iter(table.iter().flat_map(|entry| entry.bytes.clone()));
        tables = tables.u32(table.len() as u32).u32(writer.place(&bytes));
    }
    let size = (HEADER + writer.body.len()) as u32;
    let head =
        data().raw(b"dex\n039\0").words(&[0; 6]).u32(size).words(&[0x70, 0x1234_5678, 0, 0, 0]);
    head.then(&tables).words(&[0, 0]).raw(&writer.body).bytes
}
