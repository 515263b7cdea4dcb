//! `svcmgr lint`: the chain, walked for every name that an image declares or serves.

mod report;
mod sweep;
mod waiver;

pub use report::{Finding, Report, Severity};
pub use sweep::sweep;
pub use waiver::Waiver;
