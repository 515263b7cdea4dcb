//! What the daemon remembers. Each table is bounded, and does no I/O.

pub mod history;
pub mod lazy;
pub mod listeners;
pub mod name;
pub mod protocol_mismatches;
pub mod quota;
pub mod references;
pub mod registry;
