//! The calls that pass through a shim, with the names of their services and methods.

mod decoding;
mod session;
mod stream;

pub use decoding::Line;
pub use session::{Seen, Session};
