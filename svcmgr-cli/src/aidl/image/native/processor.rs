//! What differs between processors, beside their instructions.

use crate::aidl::image::flow::{Next, Value};

/// What one instruction does to the flow.
#[derive(Clone, Copy, Debug)]
pub enum Effect {
    Flow(Next),
    /// The target, and where it returns to.
    Call(Value, u64),
    JumpThrough(Value),
}

/// The calling convention. Registers are known by their numbers.
#[derive(Debug)]
pub struct Convention {
    pub registers: usize,
    pub stack_pointer: usize,
    pub arguments: &'static [usize],
    /// How many of those a proxy's method needs for itself: `this`, and where its `Status` goes.
    pub hidden_arguments: usize,
    /// Where the others begin, from the stack pointer at the entry.
    pub stack_arguments: i64,
    /// Those that a call leaves as they were.
    pub preserved: &'static [usize],
}
