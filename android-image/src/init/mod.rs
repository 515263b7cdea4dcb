//! Init's rc files: their services, and what their commands set up for them.

mod script;
mod scripts;

pub use script::{parse, Service};
pub use scripts::{environment, services, Scripts};
