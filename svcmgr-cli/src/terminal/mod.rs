//! What people and scripts read.
//!
//! Everything that is printed goes through an `Output`. It escapes what it is given, so that a peer's
//! text stays text, and it gives each answer either as lines or as one line of JSON.

pub mod output;
pub mod table;
pub mod words;
