//! `svcmgr why`: the findings about one name, or about every name that is in trouble.
//!
//! For one name it walks the links, adds what else is known, and sorts the findings by rank, so that
//! the first fix is the one to follow. The user has asked about the name, so it counts as in use.
//! With no name it does that for each that the daemon or the log knows of, and keeps those in
//! trouble. With a log it then groups them under the few faults that explain them: a server that is
//! itself waiting is explained by what it waits for.

mod all_services;
mod one_service;
mod root_causes;

pub use all_services::{survey, Survey, Trouble, Troubled};
pub use one_service::{diagnose, Diagnosis};
pub use root_causes::RootCause;
