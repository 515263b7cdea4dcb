//! What people and scripts read.

pub mod output;
pub mod table;
pub mod words;
