//! The calls that a Java method makes, from its Dalvik instructions.

use super::file::{Code, Dex, Member};
use crate::aidl::image::flow::{follow, Budget, Calls, Frame, Next, Stage, Value};
use std::collections::BTreeMap;

/// A proxy's method needs a few more than it has arguments.
const MAX_REGISTERS: usize = 256;

#[derive(Default)]
pub struct Trace<'a> {
    pub calls: Calls<'a>,
    /// What it stores in static fields, by their indexes.
    pub stored: BTreeMap<u32, Value>,
}

struct Tracer<'a> {
    dex: Dex<'a>,
    instructions: &'a [u8],
    /// A register of ours, for what the last call has returned.
    result: usize,
    trace: Trace<'a>,
}

/// `parameters` are the types of those after `this`.
pub fn trace<'a>(
    dex: Dex<'a>,
    code: &Code<'a>,
    parameters: &[&str],
    budget: &mut Budget,
) -> Option<Trace<'a>> {
    let result = Some(code.registers).filter(|&it| it <= MAX_REGISTERS)?;
    let mut frame = Frame::new(Stage::Request, result + 1);
    let mut register = code.registers.checked_sub(code.inputs)? + 1;
    for (place, kind) in parameters.iter().enumerate() {
        frame.set(register, Value::Argument(place));
        register += if matches!(*kind, "J" | "D") { 2 } else { 1 };
    }
    let mut tracer =
        Tracer { dex, instructions: code.instructions, result, trace: Trace::default() };
    follow(0, frame, budget, |at, frame| tracer.run(at, frame))?;
    Some(tracer.trace)
}

/// In units. None for a switch, whose cases are not followed, and for what no proxy has.
fn length(opcode: usize) -> Option<u64> {
    Some(match opcode {
        0x00 | 0x01 | 0x04 | 0x07 | 0x0a..=0x12 | 0x1d | 0x1e | 0x21 | 0x27 | 0x28 => 1,
        0x7b..=0x8f | 0xb0..=0xcf => 1,
        0x02 | 0x05 | 0x08 | 0x13 | 0x15 | 0x16 | 0x19 | 0x1a | 0x1c | 0x1f | 0x20 | 0x22
        | 0x23 => 2,
        0x29 | 0x2d..=0x3d | 0x44..=0x6d | 0x90..=0xaf | 0xd0..=0xe2 => 2,
        0x03 | 0x06 | 0x09 | 0x14 | 0x17 | 0x1b | 0x24..=0x26 | 0x2a => 3,
        0x6e..=0x72 | 0x74..=0x78 => 3,
        0x18 => 5,
        _ => return None,
    })
}

impl Tracer<'_> {
    fn run(&mut self, at: u64, frame: &mut Frame) -> Option<Next> {
        let bytes = self.instructions.get(usize::try_from(at).ok()?.checked_mul(2)?..)?;
        let byte = |index: usize| bytes.get(index).copied().map_or(0, usize::from);
        let unit = |index: usize| byte(2 * index) | (byte(2 * index + 1) << 8);
        let opcode = usize::from(*bytes.first()?);
        let after = at + length(opcode)?;
        // The operands: a byte, or its two halves; and the next one or two units.
        let (whole, low, high) = (byte(1), byte(1) & 0xf, byte(1) >> 4);
        let (short, long) = (unit(1) as i16, (unit(1) | (unit(2) << 16)) as i32);
        let number = |value: i32| Value::Constant((value as u32).into());
        let target = |distance: i32| at.wrapping_add_signed(distance.into());
        let made_of =
            |registers: &[usize]| Value::made_of(registers.iter().map(|&it| frame.get(it)));
        let (register, value) = match opcode {
            0x01 | 0x04 | 0x07 => (low, frame.get(high)),
            0x02 | 0x05 | 0x08 => (whole, frame.get(unit(1))),
            0x03 | 0x06 | 0x09 => (unit(1), frame.get(unit(2))),
            0x0a..=0x0c => (whole, frame.get(self.result)),
            0x0e..=0x11 | 0x27 => return Some(Next::End),
            0x12 => (low, number((whole as i8 >> 4).into())),
            0x13 => (whole, number(short.into())),
            0x14 => (whole, number(long)),
            0x15 => (whole, number(i32::from(short) << 16)),
            0x1a => (whole, Value::Text(unit(1) as u32)),
            0x1b => (whole, Value::Text(long as u32)),
            0x0d | 0x16..=0x19 | 0x1c | 0x22 => (whole, Value::UNKNOWN),
            0x24 | 0x25 => (self.result, Value::UNKNOWN),
            0x28 => return Some(Next::Jump(target((whole as i8).into()))),
            0x29 => return Some(Next::Jump(target(short.into()))),
            0x2a => return Some(Next::Jump(target(long))),
            0x32..=0x3d => return Some(Next::Either(target(short.into()), after)),
            0x60..=0x66 => (whole, Value::Global(unit(1) as u64)),
            0x67..=0x6d => {
                let value = frame.get(whole);
                let known = self.trace.stored.entry(unit(1) as u32).or_insert(value);
                *known = if *known == value { value } else { Value::UNKNOWN };
                return Some(Next::After(after));
            }
            0x6e..=0x72 => {
                let named = [0, 4, 8, 12].map(|shift| (unit(2) >> shift) & 0xf);
                let registers = named.into_iter().chain([low]).take(high);
                (self.result, self.invoke(at, unit(1), registers, frame)?)
            }
            0x74..=0x78 => (self.result, self.invoke(at, unit(1), (unit(2)..).take(whole), frame)?),
            0x20 | 0x21 | 0x23 | 0x52..=0x58 | 0x7b..=0x8f | 0xd0..=0xd7 => (low, made_of(&[high])),
            0x2d..=0x31 | 0x44..=0x4a | 0x90..=0xaf => (whole, made_of(&[byte(2), byte(3)])),
            0xb0..=0xcf => (low, made_of(&[low, high])),
            0xd8..=0xe2 => (whole, made_of(&[byte(2)])),
            // The others write no register.
            _ => return Some(Next::After(after)),
        };
        frame.set(register, value);
        // A long or a double takes the next register too.
        if matches!(opcode, 0x04..=0x06 | 0x0b | 0x16..=0x19) {
            frame.set(register + 1, Value::UNKNOWN);
        }
        Some(Next::After(after))
    }

    /// Gives what the call returns.
    fn invoke(
        &mut self,
        at: u64,
        method: usize,
        registers: impl Iterator<Item = usize>,
        frame: &mut Frame,
    ) -> Option<Value> {
        let Member { class, name } = self.dex.method(method as u32)?;
        let arguments = Vec::from_iter(registers.map(|it| frame.get(it)));
        let result = match (class, name, &arguments[..]) {
            ("Landroid/os/IBinder;", "transact", &[_, code, request, reply, flags]) => {
                self.trace.calls.note_transact([code, request, reply, flags], frame);
                return Some(Value::UNKNOWN);
            }
            ("Landroid/os/Parcel;", "obtain", _) => Value::Local(at as i64),
            // A stable interface spells its descriptor with `$`, so that no tool renames it.
            ("Ljava/lang/String;", "replace", &[text @ Value::Text(_), DOLLAR, DOT]) => text,
            _ => Value::made_of(arguments.iter().copied()),
        };
        self.trace.calls.note(at, name, arguments, frame);
        Some(result)
    }
}

const DOLLAR: Value = Value::Constant(b'$' as u64);
const DOT: Value = Value::Constant(b'.' as u64);
