//! Follows values along every path through a function, in any instruction set.
//!
//! Where paths meet, a value that differs between them is forgotten, and only its origins are kept. So
//! a constant that reaches a call reaches it on every path.

use std::collections::btree_map::Entry;
use std::collections::BTreeMap;
use std::ops::BitOr;

/// Of one function.
const MAX_BLOCKS: usize = 2048;
const MAX_SLOTS: usize = 128;

/// A set of the function's arguments, by their places.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Origins(u64);

impl Origins {
    pub const NONE: Origins = Origins(0);
    pub const MAX_PLACES: usize = 64;

    pub fn of(place: usize) -> Origins {
        Origins(1u64.checked_shl(place as u32).unwrap_or(0))
    }

    pub fn has(self, place: usize) -> bool {
        self.0 & Origins::of(place).0 != 0
    }

    pub fn has_any_after(self, place: usize) -> bool {
        self.0.checked_shr(place as u32 + 1).is_some_and(|later| later != 0)
    }
}

impl BitOr for Origins {
    type Output = Origins;

    fn bitor(self, other: Origins) -> Origins {
        Origins(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Constant(u64),
    /// A string of a dex file, by its index.
    Text(u32),
    /// An address on the stack. In dex, a parcel that the method has obtained.
    Local(i64),
    Argument(usize),
    /// What is stored at this address. In dex, in the static field with this index.
    Global(u64),
    /// What is stored this far after some pointer, as a virtual method is in its table.
    Member(i64, Origins),
    Other(Origins),
}

impl Value {
    pub const UNKNOWN: Value = Value::Other(Origins::NONE);

    pub fn origins(self) -> Origins {
        match self {
            Value::Argument(place) => Origins::of(place),
            Value::Member(_, origins) | Value::Other(origins) => origins,
            _ => Origins::NONE,
        }
    }

    pub fn made_of(values: impl IntoIterator<Item = Value>) -> Value {
        Value::Other(values.into_iter().map(Value::origins).fold(Origins::NONE, BitOr::bitor))
    }

    pub fn plus(self, distance: i64) -> Value {
        match self {
            _ if distance == 0 => self,
            Value::Constant(number) => Value::Constant(number.wrapping_add_signed(distance)),
            Value::Local(offset) => Value::Local(offset.wrapping_add(distance)),
            _ => Value::made_of([self]),
        }
    }

    /// Its lower 32 bits.
    pub fn narrow(self) -> Value {
        match self {
            Value::Constant(number) => Value::Constant(number & 0xffff_ffff),
            Value::Argument(_) => self,
            _ => Value::made_of([self]),
        }
    }

    /// As `size` bytes of memory hold it. Only a whole word is read back as it was written.
    pub fn in_memory(self, size: i64) -> Value {
        match (size, self) {
            (8, _) | (_, Value::Argument(_)) => self,
            _ => Value::made_of([self]),
        }
    }

    /// Makes it stand for `other` too, and returns whether that has changed it.
    fn absorb(&mut self, other: Value) -> bool {
        let both = if *self == other { other } else { Value::made_of([*self, other]) };
        std::mem::replace(self, both) != both
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// No call has been made, so a register may hold an argument only because it came so.
    Entry,
    Request,
    /// After `transact`.
    Reply,
}

/// What is known at one instruction.
#[derive(Clone, Debug)]
pub struct Frame {
    pub stage: Stage,
    registers: Vec<Value>,
    /// By their offsets on the stack.
    slots: BTreeMap<i64, Value>,
    /// The arguments that have been passed on or read through, before `transact`.
    used: Origins,
}

impl Frame {
    pub fn new(stage: Stage, registers: usize) -> Frame {
        let registers = vec![Value::UNKNOWN; registers];
        Frame { stage, registers, slots: BTreeMap::new(), used: Origins::NONE }
    }

    pub fn get(&self, register: usize) -> Value {
        self.registers.get(register).copied().unwrap_or(Value::UNKNOWN)
    }

    pub fn set(&mut self, register: usize, value: Value) {
        if let Some(place) = self.registers.get_mut(register) {
            *place = value;
        }
    }

    /// For a register that an instruction may or may not have changed.
    pub fn doubt(&mut self, register: usize) {
        self.set(register, Value::made_of([self.get(register)]));
    }

    pub fn load(&mut self, base: Value, offset: i64) -> Value {
        self.note_use(base.origins());
        match base.plus(offset) {
            Value::Constant(address) => Value::Global(address),
            Value::Local(at) => self.slots.get(&at).copied().unwrap_or(Value::UNKNOWN),
            _ => Value::Member(offset, base.origins()),
        }
    }

    pub fn store(&mut self, address: Value, size: i64, value: Value) {
        let Value::Local(at) = address else { return };
        self.slots.retain(|&other, _| !(at..at.saturating_add(size)).contains(&other));
        let value = value.in_memory(size);
        if value != Value::UNKNOWN && self.slots.len() < MAX_SLOTS {
            self.slots.insert(at, value);
        }
    }

    /// For when the request is begun. A proxy may have logged its arguments before.
    pub fn forget_uses(&mut self) {
        self.used = Origins::NONE;
    }

    fn note_use(&mut self, origins: Origins) {
        if self.stage != Stage::Reply {
            self.used = self.used | origins;
        }
    }

    fn absorb(&mut self, other: &Frame) -> bool {
        let used = self.used | other.used;
        let mut has_changed = std::mem::replace(&mut self.used, used) != used;
        for (own, &others) in self.registers.iter_mut().zip(&other.registers) {
            has_changed |= own.absorb(others);
        }
        for &at in other.slots.keys() {
            if self.slots.len() < MAX_SLOTS {
                self.slots.entry(at).or_insert(Value::UNKNOWN);
            }
        }
        for (at, own) in &mut self.slots {
            has_changed |= own.absorb(other.slots.get(at).copied().unwrap_or(Value::UNKNOWN));
        }
        has_changed
    }
}

/// One call, as all paths to it make it.
#[derive(Clone, Debug)]
pub struct Call<'a> {
    /// The function's name, or nothing if that is not known.
    pub name: &'a str,
    pub arguments: Vec<Value>,
    pub origins: Origins,
    pub used_before: Origins,
}

/// The calls that a function makes.
#[derive(Debug, Default)]
pub struct Calls<'a> {
    by_place: BTreeMap<(Stage, u64), Call<'a>>,
    transaction: Option<Transaction>,
}

/// All calls of `transact` together.
#[derive(Clone, Copy, Debug)]
pub struct Transaction {
    pub code: Value,
    pub flags: Value,
    pub request: Value,
    pub reply: Value,
    pub used_before: Origins,
}

impl<'a> Calls<'a> {
    pub fn note(&mut self, at: u64, name: &'a str, arguments: Vec<Value>, frame: &mut Frame) {
        // What is passed by its address on the stack is passed too.
        let pointed_at = |value: &Value| match value {
            Value::Local(at) => frame.slots.get(at).copied().unwrap_or(Value::UNKNOWN),
            other => *other,
        };
        let origins = match frame.stage {
            Stage::Entry => Origins::NONE,
            _ => Value::made_of(arguments.iter().map(pointed_at)).origins(),
        };
        frame.stage = frame.stage.max(Stage::Request);
        let used_before = frame.used;
        let first = || Call { name, arguments: arguments.clone(), origins, used_before };
        let call = self.by_place.entry((frame.stage, at)).or_insert_with(first);
        call.origins = call.origins | origins;
        call.used_before = call.used_before | used_before;
        for (known, &argument) in call.arguments.iter_mut().zip(&arguments) {
            known.absorb(argument);
        }
        frame.note_use(origins);
        // The callee may have been told where they are.
        frame.slots.retain(|_, value| !matches!(value, Value::Constant(_)));
    }

    pub fn note_transact(&mut self, [code, request, reply, flags]: [Value; 4], frame: &mut Frame) {
        let (code, flags) = (code.narrow(), flags.narrow());
        let first = Transaction { code, flags, request, reply, used_before: frame.used };
        let known = self.transaction.get_or_insert(first);
        known.code.absorb(code);
        known.flags.absorb(flags);
        known.request.absorb(request);
        known.reply.absorb(reply);
        known.used_before = known.used_before | frame.used;
        frame.stage = Stage::Reply;
    }

    pub fn transaction(&self) -> Option<Transaction> {
        self.transaction
    }

    pub fn of(&self, stage: Stage) -> impl Iterator<Item = &Call<'a>> {
        self.by_place.range((stage, 0)..=(stage, u64::MAX)).map(|(_, call)| call)
    }
}

/// Where an instruction leads.
#[derive(Clone, Copy, Debug)]
pub enum Next {
    After(u64),
    Jump(u64),
    Either(u64, u64),
    End,
}

/// How many more instructions of one file may be followed.
#[derive(Debug)]
pub struct Budget(usize);

impl Budget {
    pub fn of_one_file() -> Budget {
        Budget(1 << 22)
    }

    pub fn spend(&mut self, amount: usize) -> Option<()> {
        let left = self.0.checked_sub(amount);
        self.0 = left.unwrap_or(0);
        left.map(drop)
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }
}

/// Gives `run` each instruction until nothing more is learnt. None if `run` or a limit gives up.
pub fn follow(
    start: u64,
    frame: Frame,
    budget: &mut Budget,
    mut run: impl FnMut(u64, &mut Frame) -> Option<Next>,
) -> Option<()> {
    let mut waiting = std::collections::BTreeSet::from([(frame.stage, start)]);
    let mut blocks = BTreeMap::from([((frame.stage, start), frame)]);
    while let Some(block @ (_, mut at)) = waiting.pop_first() {
        let mut frame = blocks[&block].clone();
        let targets = loop {
            budget.spend(1)?;
            match run(at, &mut frame)? {
                Next::After(next) => at = next,
                Next::Jump(target) => break [Some(target), None],
                Next::Either(one, other) => break [Some(one), Some(other)],
                Next::End => break [None, None],
            }
        };
        budget.spend((frame.registers.len() + frame.slots.len()) / 8)?;
        for block in targets.into_iter().flatten().map(|target| (frame.stage, target)) {
            let has_room = blocks.len() < MAX_BLOCKS;
            let is_news = match blocks.entry(block) {
                Entry::Occupied(known) => known.into_mut().absorb(&frame),
                Entry::Vacant(_) if !has_room => return None,
                Entry::Vacant(place) => {
                    place.insert(frame.clone());
                    true
                }
            };
            if is_news {
                waiting.insert(block);
            }
        }
    }
    Some(())
}
