//! `exec`: runs an Android image's program on this host, inside a shim.
//!
//! `layout` lists what the program's root directory holds, and `root` builds that in a namespace.
//! The image's linker then takes this process's place, under QEMU if the processor is another, with
//! `preload` in place of logd, the crash reporter and the kernel's SELinux.

mod debugger;
mod environment;
mod gdb_script;
mod helper;
mod layout;
mod options;
mod overlay;
mod preload;
mod program;
mod root;
mod run;
mod service;

pub use options::Arguments;
pub use run::run;
