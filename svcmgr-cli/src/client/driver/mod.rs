//! What the driver itself knows: who holds a service, and which thread waits for which.
//!
//! The kernel's C and Rust drivers print their state as text, and the shim prints its own in the same
//! form. `source` fetches that text, `state` reads it, and `blockage` compares two samples.

mod blockage;
mod source;
mod state;

pub use blockage::{Blockage, Pool, Stuck, Wait};
pub use source::sample;
pub use state::{DriverState, NodeId, ThreadId};
