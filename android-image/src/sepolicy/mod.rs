//! An image's SELinux policy: its CIL text, which is quick to search and has the `neverallow`
//! rules, and the compiled form, from which libsepol decides as a kernel would.

mod binary;
mod cil;
#[cfg(not(target_os = "android"))]
mod compiled;
mod expression;
mod locations;
#[cfg(not(target_os = "android"))]
mod newer;
mod sets;
#[cfg(not(target_os = "android"))]
mod sound_rules;
#[cfg(not(target_os = "android"))]
mod stale;
mod vocabulary;

pub use binary::{is_compiled, Types};
pub use cil::{Access, Cil, Class, Party};
#[cfg(not(target_os = "android"))]
pub use compiled::{Compiled, Decision, Undecided};
#[doc(hidden)]
pub use locations::Source;
pub use locations::{cil_files, compiled_file, missing_mapping, type_of};
#[cfg(not(target_os = "android"))]
#[doc(hidden)]
pub use stale::{staleness, Staleness};
#[doc(hidden)]
pub use vocabulary::Vocabulary;
