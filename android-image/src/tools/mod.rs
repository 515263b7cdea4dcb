//! How Android starts a program, for `svcmgr` and `binder-shim`. Nothing here is a promise.
//!
//! [`crate::init`] says which programs there are. Here is whether each is in the image, which label
//! it has, where its linker looks, and what the names that it serves are made of. `lint` and `exec`
//! both take the linker's search from here.

pub mod booted;
mod file_labels;
mod linker;
mod programs;
mod property_area;
mod service_name;

pub use crate::elf::machine_code::{has_symbol_with, Function, MachineCode, Processor};
pub use crate::layout::PARTITIONS;
pub use file_labels::FileLabels;
pub use linker::{absent_vndk, AbsentLibrary, LinkFault, Linker, LinkerConfig, Linking, Width};
pub use programs::{is_in_vendor, past_lost_links, Presence};
pub use property_area::{AreaStep, PropertyArea, PropertyRefusal, PROPERTY_AREA_SIZE};
pub use service_name::{is_identifier, Hal, ServiceName};
