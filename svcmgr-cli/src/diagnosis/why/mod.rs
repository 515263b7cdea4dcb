//! `svcmgr why`: the findings about one name, or about every name that is in trouble.
//!
//! For one name it walks the links, adds what else is known, and sorts the findings by rank, so that
//! the first fix is the one to follow. The user has asked about the name, so it counts as in use.
//! With no name it does that for each that the daemon or the log knows of, and keeps those in trouble.
//!
//! A log is read from its harms backwards. `harm` lists them, `trail` follows each to its cause, and
//! `root_causes` joins and orders those. All else that the log refuses is a remark.

mod course;
mod diagnosis;
mod harm;
mod names;
mod one_service;
mod remarks;
mod root_causes;
mod survey;
mod trail;

pub use course::Course;
pub use diagnosis::Diagnosis;
pub use names::Trouble;
pub use one_service::diagnose;
pub use root_causes::RootCause;
pub use survey::{survey, Survey, Troubled};
