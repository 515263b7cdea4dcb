//! `exec`: runs an Android image's program on this host, inside a shim.

mod environment;
mod linker_config;
mod overlay;
mod preload;
mod program;
mod root;
mod run;

pub use run::{run, Arguments};
