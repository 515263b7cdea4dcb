//! What one open of a device may hold. `docs/shim.md` says what happens at each.

pub const MAPPING: u64 = 4 << 20;
pub const WRITE: u64 = 16 << 20;
pub const THREADS: usize = 4096;
pub const NODES: usize = 1 << 17;
pub const HANDLES: usize = 1 << 17;
/// Notices that a thread, or its process, has not read.
pub const UNREAD: usize = 1 << 18;
pub const NESTING: usize = 1024;
/// Descriptors on their way to it.
pub const DESCRIPTORS: usize = 1024;
