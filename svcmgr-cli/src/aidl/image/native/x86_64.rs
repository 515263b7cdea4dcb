//! The instructions of x86-64. Those that move a value are followed, and any other forgets what it writes.

use super::processor::{Convention, Effect};
use crate::aidl::image::flow::{Frame, Next, Value};
use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction, InstructionInfoFactory};
use iced_x86::{Mnemonic, OpAccess, OpKind, Register};

const RSP: usize = 4;

pub const CONVENTION: Convention = Convention {
    registers: 16,
    stack_pointer: RSP,
    arguments: &[7, 6, 2, 1, 8, 9],
    hidden_arguments: 2,
    stack_arguments: 8,
    preserved: &[3, RSP, 5, 12, 13, 14, 15],
};

/// `code` begins at `at`. None for an instruction that is not understood.
pub fn run(code: &[u8], at: u64, frame: &mut Frame) -> Option<Effect> {
    let it = Decoder::with_ip(64, code, at, DecoderOptions::NONE).decode();
    let after = it.next_ip();
    let next = match it.flow_control() {
        _ if it.is_invalid() => return None,
        FlowControl::Next => {
            compute(&it, frame);
            Next::After(after)
        }
        FlowControl::UnconditionalBranch => Next::Jump(it.near_branch_target()),
        FlowControl::ConditionalBranch if it.is_jcc_short_or_near() => {
            Next::Either(it.near_branch_target(), after)
        }
        FlowControl::Call if it.is_call_near() => {
            return Some(Effect::Call(Value::Constant(it.near_branch_target()), after))
        }
        FlowControl::IndirectCall => return Some(Effect::Call(read(&it, 0, frame), after)),
        FlowControl::IndirectBranch => return Some(Effect::JumpThrough(read(&it, 0, frame))),
        FlowControl::Return | FlowControl::Interrupt | FlowControl::Exception => Next::End,
        _ => return None,
    };
    Some(Effect::Flow(next))
}

fn compute(it: &Instruction, frame: &mut Frame) {
    let has_one_register = it.op0_kind() == OpKind::Register
        && it.op1_kind() == OpKind::Register
        && it.op0_register() == it.op1_register();
    match (it.mnemonic(), it.try_immediate(1)) {
        (Mnemonic::Nop, _) => {}
        (Mnemonic::Mov, _) => write(it, read(it, 1, frame), frame),
        (Mnemonic::Lea, _) => {
            let (base, offset) = address(it, frame);
            write(it, base.plus(offset), frame);
        }
        (Mnemonic::Xor, _) if has_one_register => write(it, Value::Constant(0), frame),
        (Mnemonic::Add, Ok(amount)) => write(it, read(it, 0, frame).plus(amount as i64), frame),
        (Mnemonic::Sub, Ok(amount)) => {
            write(it, read(it, 0, frame).plus((amount as i64).wrapping_neg()), frame)
        }
        (Mnemonic::Push, _) => {
            let value = read(it, 0, frame);
            frame.set(RSP, frame.get(RSP).plus(-8));
            frame.store(frame.get(RSP), 8, value);
        }
        (Mnemonic::Pop, _) => {
            let value = frame.load(frame.get(RSP), 0);
            frame.set(RSP, frame.get(RSP).plus(8));
            write(it, value, frame);
        }
        _ => forget_what_is_written(it, frame),
    }
}

fn forget_what_is_written(it: &Instruction, frame: &mut Frame) {
    use OpAccess::*;
    let mut factory = InstructionInfoFactory::new();
    let uses = factory.info(it);
    let has_memory = it.op_kinds().any(|kind| kind == OpKind::Memory);
    let mut sources = Vec::new();
    if has_memory {
        let (base, offset) = address(it, frame);
        sources.push(frame.load(base, offset));
        if uses.used_memory().iter().any(|it| !matches!(it.access(), Read | CondRead)) {
            frame.store(base.plus(offset), it.memory_size().size() as i64, Value::UNKNOWN);
        }
    }
    let registers = uses.used_registers().iter();
    let registers = registers.filter_map(|it| Some((number(it.register())?, it.access())));
    let mut written = Vec::new();
    for (register, access) in registers {
        if access != Write {
            sources.push(frame.get(register));
        }
        if !matches!(access, Read | CondRead) {
            written.push(register);
        }
    }
    let result = Value::made_of(sources);
    written.into_iter().for_each(|register| frame.set(register, result));
}

/// None unless it is a general register, or a part of one.
fn number(register: Register) -> Option<usize> {
    register.is_gpr().then(|| register.full_register().number())
}

fn get(frame: &Frame, register: Register) -> Value {
    number(register).map_or(Value::UNKNOWN, |number| fitted(frame.get(number), register.size()))
}

fn fitted(value: Value, size: usize) -> Value {
    match (size, value) {
        (8, _) | (_, Value::Argument(_)) => value,
        (4, _) => value.narrow(),
        _ => Value::made_of([value]),
    }
}

/// The base and the offset of the operand that is in memory.
fn address(it: &Instruction, frame: &Frame) -> (Value, i64) {
    let base = get(frame, it.memory_base());
    match it.memory_index() {
        _ if it.is_ip_rel_memory_operand() => (Value::Constant(it.ip_rel_memory_address()), 0),
        Register::None => (base, it.memory_displacement64() as i64),
        index => (Value::made_of([base, get(frame, index)]), 0),
    }
}

fn read(it: &Instruction, operand: u32, frame: &mut Frame) -> Value {
    match it.op_kind(operand) {
        OpKind::Register => get(frame, it.op_register(operand)),
        OpKind::Memory => {
            let (base, offset) = address(it, frame);
            fitted(frame.load(base, offset), it.memory_size().size())
        }
        _ => it.try_immediate(operand).map_or(Value::UNKNOWN, Value::Constant),
    }
}

/// To the first operand.
fn write(it: &Instruction, value: Value, frame: &mut Frame) {
    if it.op0_kind() == OpKind::Memory {
        let (base, offset) = address(it, frame);
        frame.store(base.plus(offset), it.memory_size().size() as i64, value);
    } else if let Some(register) = number(it.op0_register()) {
        frame.set(register, fitted(value, it.op0_register().size()));
    }
}
