//! The instructions of arm64. Those that move a value are followed, and any other forgets what it writes.

use super::processor::{Convention, Effect};
use crate::aidl::image::flow::{Frame, Next, Value};

/// In most instructions this number means zero instead.
const SP: usize = 31;

pub const CONVENTION: Convention = Convention {
    registers: 32,
    stack_pointer: SP,
    arguments: &[0, 1, 2, 3, 4, 5, 6, 7],
    hidden_arguments: 1,
    stack_arguments: 0,
    preserved: &[19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, SP],
};

#[derive(Clone, Copy)]
struct Instruction(u32);

impl Instruction {
    fn bits(self, high: u32, low: u32) -> u32 {
        (self.0 >> low) & (u32::MAX >> (31 - high + low))
    }

    fn has(self, bit: u32) -> bool {
        self.bits(bit, bit) == 1
    }

    fn signed(self, high: u32, low: u32) -> i64 {
        ((self.0 << (31 - high)) as i32 >> (31 - high + low)).into()
    }

    fn register(self, low: u32) -> usize {
        self.bits(low + 4, low) as usize
    }

    /// As a register of the instruction's width holds it.
    fn sized(self, value: Value) -> Value {
        if self.has(31) {
            value
        } else {
            value.narrow()
        }
    }
}

fn get(frame: &Frame, register: usize) -> Value {
    if register == SP {
        Value::Constant(0)
    } else {
        frame.get(register)
    }
}

fn set(frame: &mut Frame, register: usize, value: Value) {
    if register != SP {
        frame.set(register, value);
    }
}

/// `code` begins at `at`. None for an instruction that is not understood.
pub fn run(code: &[u8], at: u64, frame: &mut Frame) -> Option<Effect> {
    let instruction = Instruction(u32::from_le_bytes(*code.first_chunk()?));
    match instruction.bits(28, 25) {
        0b1010 | 0b1011 => return branch(instruction, at, frame),
        0b1000 | 0b1001 => with_immediate(instruction, at, frame),
        0b0101 | 0b1101 => with_registers(instruction, frame),
        0b0100 | 0b0110 | 0b1100 | 0b1110 => load_or_store(instruction, frame),
        0b0111 | 0b1111 => with_vectors(instruction, frame),
        // UDF.
        _ if instruction.bits(31, 16) == 0 => return Some(Effect::Flow(Next::End)),
        _ => return None,
    }
    Some(Effect::Flow(Next::After(at.wrapping_add(4))))
}

fn branch(it: Instruction, at: u64, frame: &mut Frame) -> Option<Effect> {
    let after = at.wrapping_add(4);
    let target = |high, low| at.wrapping_add_signed(4 * it.signed(high, low));
    let next = match it.bits(31, 24) {
        0x14..=0x17 => Next::Jump(target(25, 0)),
        0x94..=0x97 => return Some(Effect::Call(Value::Constant(target(25, 0)), after)),
        // CBZ and CBNZ, and B with a condition.
        0x34 | 0x35 | 0xb4 | 0xb5 | 0x54 => Next::Either(target(23, 5), after),
        // TBZ and TBNZ.
        0x36 | 0x37 | 0xb6 | 0xb7 => Next::Either(target(18, 5), after),
        // BRK.
        0xd4 if it.bits(23, 21) == 1 => Next::End,
        // Hints and barriers, and MRS, which writes.
        0xd5 => {
            if it.has(21) {
                set(frame, it.register(0), Value::UNKNOWN);
            }
            Next::After(after)
        }
        0xd6 | 0xd7 => match it.bits(23, 21) {
            0 => return Some(Effect::JumpThrough(frame.get(it.register(5)))),
            1 => return Some(Effect::Call(frame.get(it.register(5)), after)),
            _ => Next::End,
        },
        _ => return None,
    };
    Some(Effect::Flow(next))
}

fn with_immediate(it: Instruction, at: u64, frame: &mut Frame) {
    let (target, source) = (it.register(0), it.register(5));
    let operation = it.bits(30, 29);
    match it.bits(25, 23) {
        // ADR and ADRP.
        0 | 1 => {
            let distance = (it.signed(23, 5) << 2) | i64::from(operation);
            let (base, shift) = if it.has(31) { (at & !0xfff, 12) } else { (at, 0) };
            set(frame, target, Value::Constant(base.wrapping_add_signed(distance << shift)));
        }
        // ADD and SUB. Those that set the flags cannot write the stack pointer.
        2 => {
            let amount = i64::from(it.bits(21, 10)) << (12 * it.bits(22, 22));
            let sum = it.sized(frame.get(source).plus(if it.has(30) { -amount } else { amount }));
            if target != SP || !it.has(29) {
                frame.set(target, sum);
            }
        }
        // ORR with zero, which is a MOV.
        4 if operation == 1 && source == SP => {
            set(frame, target, it.sized(bit_pattern(it).map_or(Value::UNKNOWN, Value::Constant)))
        }
        // An AND that aligns the stack.
        4 if operation != 3 && target == SP => frame.doubt(SP),
        // MOVN, MOVZ and MOVK.
        5 => {
            let shift = 16 * it.bits(22, 21);
            let part = u64::from(it.bits(20, 5)) << shift;
            let value = match (operation, get(frame, target)) {
                (0, _) => Value::Constant(!part),
                (2, _) => Value::Constant(part),
                (_, Value::Constant(old)) => Value::Constant((old & !(0xffff << shift)) | part),
                (_, old) => Value::made_of([old]),
            };
            set(frame, target, it.sized(value));
        }
        _ => set(frame, target, Value::made_of([get(frame, source)])),
    }
}

/// The operand of a logical instruction: a run of ones, rotated and repeated.
fn bit_pattern(it: Instruction) -> Option<u64> {
    let size = 1 << ((it.bits(22, 22) << 6) | (!it.bits(15, 10) & 0x3f)).checked_ilog2()?;
    let ones = (it.bits(15, 10) % size) + 1;
    let is_set = |bit: &u32| (bit + it.bits(21, 16)) % size < ones;
    Some((0..64).filter(is_set).map(|bit| 1 << bit).sum())
}

fn with_registers(it: Instruction, frame: &mut Frame) {
    const MOVE: (u32, u32) = (0x7fe0_ffe0, 0x2a00_03e0);
    let target = it.register(0);
    let [first, second, third] = [5, 16, 10].map(|low| get(frame, it.register(low)));
    let value = match it.bits(28, 21) {
        _ if it.0 & MOVE.0 == MOVE.1 => it.sized(second),
        // CCMP and CCMN write only the flags.
        0b1101_0010 => return,
        0b0101_1001 if target == SP && !it.has(29) => return frame.doubt(SP),
        0b1101_0110 if it.has(30) => Value::made_of([first]),
        0b1101_1000.. => Value::made_of([first, second, third]),
        _ => Value::made_of([first, second]),
    };
    set(frame, target, value);
}

/// Only conversions, UMOV and SMOV write a general register.
fn with_vectors(it: Instruction, frame: &mut Frame) {
    let converts = it.0 & 0x5f20_fc00 == 0x1e20_0000 || it.0 & 0x5f20_0000 == 0x1e00_0000;
    let extracts = it.0 & 0xbfe0_ec00 == 0x0e00_2c00;
    if (converts || extracts) && it.register(0) != SP {
        frame.doubt(it.register(0));
    }
}

fn load_or_store(it: Instruction, frame: &mut Frame) {
    let base = it.register(5);
    let is_vector = it.has(26);
    let (access, offset, mode) = match (it.bits(29, 27), it.has(24), it.has(21)) {
        (0b101, ..) => {
            let size = if is_vector { 4 << it.bits(31, 30) } else { 4 << it.bits(31, 31) };
            let registers = [Some(it.register(0)), Some(it.register(10))];
            let access = Access { registers, size, is_vector, is_load: it.has(22) };
            (access, size * it.signed(21, 15), it.bits(24, 23))
        }
        (0b111, true, _) => {
            let access = Access::of_one(it);
            (access, access.size * i64::from(it.bits(21, 10)), 0)
        }
        (0b111, false, false) => (Access::of_one(it), it.signed(20, 12), it.bits(11, 10)),
        // The offset is in a register.
        (0b111, false, true) if it.bits(11, 10) == 2 => {
            let address = Value::made_of([frame.get(base), get(frame, it.register(16))]);
            return Access::of_one(it).run(address, 0, frame);
        }
        // A literal, whose distance stands where the base would.
        (0b011, false, _) if is_vector => return,
        (0b011, false, _) => return set(frame, it.register(0), Value::UNKNOWN),
        _ => {
            frame.load(frame.get(base), 0);
            let written = [0, 5, 10, 16].map(|low| it.register(low));
            return written.into_iter().filter(|&it| it != SP).for_each(|it| frame.doubt(it));
        }
    };
    const AFTER: u32 = 1;
    const BEFORE: u32 = 3;
    let address = frame.get(base);
    access.run(address, if mode == AFTER { 0 } else { offset }, frame);
    if mode == AFTER || mode == BEFORE {
        frame.set(base, address.plus(offset));
    }
}

#[derive(Clone, Copy)]
struct Access {
    registers: [Option<usize>; 2],
    /// Of each register, in bytes.
    size: i64,
    is_vector: bool,
    is_load: bool,
}

impl Access {
    fn of_one(it: Instruction) -> Access {
        let is_vector = it.has(26);
        let size = if is_vector && it.has(23) { 16 } else { 1 << it.bits(31, 30) };
        let is_load = it.has(22) || (!is_vector && it.has(23));
        Access { registers: [Some(it.register(0)), None], size, is_vector, is_load }
    }

    fn run(self, base: Value, offset: i64, frame: &mut Frame) {
        for (index, register) in (0..).zip(self.registers.into_iter().flatten()) {
            let offset = offset + index * self.size;
            if !self.is_load {
                let value = if self.is_vector { Value::UNKNOWN } else { get(frame, register) };
                frame.store(base.plus(offset), self.size, value);
                continue;
            }
            let value = frame.load(base, offset);
            if !self.is_vector {
                set(frame, register, value.in_memory(self.size));
            }
        }
    }
}
