//! A check of every file in a library.

use super::library::Library;
use super::resolve;
use serde::Serialize;
use std::collections::BTreeSet;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub files: usize,
    pub unparsed: Vec<String>,
    /// Names and constants, each with its file.
    pub unresolved: BTreeSet<String>,
}

pub fn check(library: &Library) -> Report {
    let mut report = Report::default();
    for file in library.load_all() {
        report.files += 1;
        match file {
            Ok(file) => report.unresolved.extend(resolve::faults(library, &file)),
            Err(fault) => report.unparsed.push(fault.to_string()),
        }
    }
    report
}
