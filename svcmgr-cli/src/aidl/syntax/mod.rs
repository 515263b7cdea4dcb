//! The AIDL language.

mod expressions;
mod named;
mod parser;
mod tokens;
pub mod tree;

pub use parser::parse;
