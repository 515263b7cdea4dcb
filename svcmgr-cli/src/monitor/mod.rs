//! The calls that pass through a shim, with the names of their services and methods.
//!
//! The shim sends a packet for each step of each call, and knows nothing of names. A session pairs
//! each call with its end, and learns which object has which name by watching the manager's own
//! traffic. With `.aidl` files or an image it decodes the parcels too.

mod decoding;
mod session;
mod stream;

pub use decoding::Line;
pub use session::{Seen, Session};
