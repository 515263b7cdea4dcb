//! The services in init's rc files.

mod script;
mod scripts;

pub use script::{parse, Service};
pub use scripts::{services, Scripts};
