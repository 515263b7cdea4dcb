//! Init's rc files: their services, and what their commands set up for them.
//!
//! `words` splits a file, and `script` makes services of its statements. `scripts` reads the files in
//! init's order, with their `imports`, and keeps a service unless `refusal` has a reason why init
//! would not. `make test-init` compares the result with an image's own init.

mod imports;
mod refusal;
mod script;
mod scripts;
mod words;

#[doc(hidden)]
pub use imports::expand_properties;
pub use script::{parse, Service};
#[doc(hidden)]
pub use script::{Refusal, Setup};
pub use scripts::{environment, services, Scripts};
