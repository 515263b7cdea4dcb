//! The checks of `svcmgr lint`. An error is what stock fails at; any doubt makes it a warning.

mod labels;
mod manifests;
mod report;
mod services;

pub use labels::check as check_labels;
pub use manifests::{check as check_manifests, Declared};
pub use report::{Report, Severity};
pub use services::check as check_services;
