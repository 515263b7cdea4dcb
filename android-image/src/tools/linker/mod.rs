//! Android's dynamic linker, as far as it decides whether a program starts.
//!
//! A program's libraries live in namespaces. Each namespace searches its own directories, and then
//! asks the namespaces that it has a link to, each for the libraries that the link names. A library's
//! own needs are looked for from the namespace in which it was found.
//!
//! Up to Android 10 the image has a file that says all this, which `config_file` reads. Later ones
//! write that file at each boot with `linkerconfig`, which `generated` imitates. `loader` follows the
//! result, and `running` writes it for the image's own linker to follow. `make test-linker` compares it with an image's own programs.

mod config;
mod config_file;
mod generated;
mod loader;
mod namespace;
mod protobuf;
mod running;
mod symbols;
mod vndk;

pub use config::LinkerConfig;
pub use loader::{AbsentLibrary, LinkFault, Linker, Linking};
pub use namespace::Width;
pub use vndk::absent_vndk;
