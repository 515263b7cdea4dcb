//! The calls that a native function makes, by their names.

use super::processor::{Convention, Effect};
use super::{arm64, x86_64};
use crate::aidl::image::flow::{follow, Budget, Calls, Frame, Next, Origins, Stage, Value};
use android_image::tools::{MachineCode, Processor};
use std::ops::Range;

/// In bytes.
const MAX_FUNCTION: u64 = 256 << 10;
/// A stub of the linker's, or of CFI's, has a few instructions.
const MAX_STUB: u64 = 32;
/// Where `transact` stands in the virtual table of `IBinder`, in every release.
const TRANSACT_OFFSET: i64 = 40;
const NDK_PREPARE: &str = "AIBinder_prepareTransaction";
pub const NDK_TRANSACT: &str = "AIBinder_transact";

pub struct Tracer<'a> {
    code: &'a MachineCode<'a>,
    convention: &'static Convention,
    run: fn(&[u8], u64, &mut Frame) -> Option<Effect>,
}

impl<'a> Tracer<'a> {
    pub fn new(code: &'a MachineCode<'a>) -> Option<Tracer<'a>> {
        Some(match code.processor? {
            Processor::Arm64 => Tracer { code, convention: &arm64::CONVENTION, run: arm64::run },
            Processor::X86_64 => Tracer { code, convention: &x86_64::CONVENTION, run: x86_64::run },
        })
    }

    /// How many of a method's own arguments come in registers.
    pub fn argument_registers(&self) -> usize {
        self.convention.arguments.len() - self.convention.hidden_arguments
    }

    /// `places` is how many registers and words of the stack hold its arguments.
    pub fn calls(
        &self,
        symbol: Range<u64>,
        places: usize,
        budget: &mut Budget,
    ) -> Option<Calls<'a>> {
        let body = self.body(symbol)?;
        let length = Some(body.end - body.start).filter(|&it| it <= MAX_FUNCTION)?;
        budget.spend(length as usize / 256)?;
        let bytes = self.code.bytes(body.start, length)?;
        let mut calls = Calls::default();
        follow(body.start, self.entry(places), budget, |at, frame| {
            // A function ends after a call that does not return.
            if at == body.end {
                return Some(Next::End);
            }
            let code = bytes.get(usize::try_from(at.checked_sub(body.start)?).ok()?..)?;
            let (target, next) = match (self.run)(code, at, frame)? {
                Effect::Flow(Next::Jump(to)) if !body.contains(&to) => (Value::Constant(to), None),
                Effect::Flow(next) => return Some(next),
                Effect::Call(target, next) => (target, Some(next)),
                Effect::JumpThrough(target @ (Value::Global(_) | Value::Member(1.., _))) => {
                    (target, None)
                }
                // A switch, whose cases we cannot see.
                Effect::JumpThrough(_) => return None,
            };
            let name = self.name_of(target).unwrap_or_default();
            self.call(at, target, name, frame, &mut calls);
            Some(next.filter(|_| returns(name)).map_or(Next::End, Next::After))
        })?;
        Some(calls)
    }

    /// With CFI, a symbol is only a jump to a function that has none.
    fn body(&self, symbol: Range<u64>) -> Option<Range<u64>> {
        match self.stub_target(symbol.start) {
            Some(Value::Constant(start)) if !symbol.contains(&start) => {
                self.code.function_at(start)
            }
            _ => Some(symbol),
        }
    }

    /// Where the code at `start` jumps, if it does so at once.
    fn stub_target(&self, start: u64) -> Option<Value> {
        let bytes = self.code.bytes(start, MAX_STUB)?;
        let mut frame = Frame::new(Stage::Entry, self.convention.registers);
        let mut at = start;
        loop {
            match (self.run)(bytes.get(at.checked_sub(start)? as usize..)?, at, &mut frame)? {
                Effect::Flow(Next::After(next)) => at = next,
                Effect::Flow(Next::Jump(target)) => return Some(Value::Constant(target)),
                Effect::JumpThrough(target) => return Some(target),
                _ => return None,
            }
        }
    }

    fn name_of(&self, target: Value) -> Option<&'a str> {
        let linked = |target| match target {
            Value::Global(address) => self.code.linked_at(address),
            _ => None,
        };
        let name = match target {
            Value::Constant(address) => {
                self.code.defined_at(address).or_else(|| linked(self.stub_target(address)?))
            }
            _ => linked(target),
        };
        std::str::from_utf8(name?).ok()
    }

    fn entry(&self, places: usize) -> Frame {
        let convention = self.convention;
        let mut frame = Frame::new(Stage::Entry, convention.registers);
        frame.set(convention.stack_pointer, Value::Local(0));
        let mut registers = convention.arguments.iter().skip(convention.hidden_arguments);
        let mut on_stack = Value::Local(convention.stack_arguments);
        for place in 0..places.min(Origins::MAX_PLACES) {
            if let Some(&register) = registers.next() {
                frame.set(register, Value::Argument(place));
            } else {
                frame.store(on_stack, 8, Value::Argument(place));
                on_stack = on_stack.plus(8);
            }
        }
        frame
    }

    fn call(
        &self,
        at: u64,
        target: Value,
        name: &'a str,
        frame: &mut Frame,
        calls: &mut Calls<'a>,
    ) {
        let convention = self.convention;
        let arguments = Vec::from_iter(convention.arguments.iter().map(|&it| frame.get(it)));
        let transact @ [_code, request, reply, _flags] = [1, 2, 3, 4].map(|at| arguments[at]);
        let is_virtual_transact = matches!(target, Value::Member(TRANSACT_OFFSET, _))
            && matches!(request, Value::Local(_))
            && matches!(reply, Value::Local(_) | Value::Constant(0));
        if name == NDK_TRANSACT || is_virtual_transact {
            calls.note_transact(transact, frame);
        }
        calls.note(at, name, arguments, frame);
        if name == NDK_PREPARE || parcel_method(name) == Some("writeInterfaceToken") {
            frame.forget_uses();
        }
        let changed = (0..convention.registers).filter(|it| !convention.preserved.contains(it));
        changed.for_each(|register| frame.set(register, Value::UNKNOWN));
    }
}

/// What follows a call that does not return belongs to another path.
fn returns(function: &str) -> bool {
    const ENDINGS: [&str; 5] = ["abort", "__stack_chk_fail", "_assert", "__throw_", "terminate"];
    parcel_method(function).is_some() || !ENDINGS.iter().any(|it| function.contains(it))
}

/// Splits `3foo…` into `foo` and the rest.
pub fn counted_name(text: &str) -> Option<(&str, &str)> {
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit());
    rest.split_at_checked(text[..text.len() - rest.len()].parse().ok()?)
}

/// As in `writeInt32`, for a function of the NDK's parcel or of libbinder's.
pub fn parcel_method(function: &str) -> Option<&str> {
    let of_libbinder = || {
        let rest = function.strip_prefix("_ZN")?.trim_start_matches('K');
        Some(counted_name(rest.strip_prefix("7android6Parcel")?)?.0)
    };
    function.strip_prefix("AParcel_").or_else(of_libbinder)
}
