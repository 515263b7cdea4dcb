//! How Android starts a program, for `svcmgr` and `binder-shim`. Nothing here is a promise.
//!
//! [`crate::init`] says which programs there are. Here is whether each is in the image, which label
//! it has, where its linker looks, and what the names that it serves are made of. `lint` and `exec`
//! take the linker's search from here, and `exec` widens it where a dump may lack libraries.

mod file_labels;
mod linker;
mod programs;
mod property_area;
mod service_name;

pub use crate::elf::machine_code::{has_symbol_with, Function, MachineCode, Processor};
pub use crate::layout::PARTITIONS;
pub use file_labels::FileLabels;
pub use linker::{
    absent_vndk, bionic_directories, AbsentLibrary, LinkFault, Linker, LinkerConfig, Linking,
    Section, Width,
};
pub use programs::{is_in_vendor, Presence};
pub use property_area::{property_area, PROPERTY_VALUE_ROOM};
pub use service_name::{is_identifier, Hal, ServiceName};
