//! An image's files, each kind read when it is first needed, and the changes that mend them.

pub mod cures;
mod files;
mod label_cure;
#[cfg(not(target_os = "android"))]
mod oracle;
mod policy;
mod programs;

pub use files::{Skus, Summary, Tree};
pub use label_cure::LabelCure;
#[cfg(not(target_os = "android"))]
pub use oracle::Oracle;
pub use policy::Policy;
