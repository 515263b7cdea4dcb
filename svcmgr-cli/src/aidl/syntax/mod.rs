//! The AIDL language. This module stands alone, so that the fuzzer can include it.

mod expressions;
mod named;
mod parser;
mod tokens;
pub mod tree;

pub use parser::parse;
