//! Any log, plain or in gzip. A boot that has ended badly must have a cause.
#![no_main]

use svcmgr::diagnosis::facts::SystemFacts;
use svcmgr::diagnosis::{log, why};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let Ok(log) = log::read_text(file) else { return };
    let system = SystemFacts::of_log(log);
    let survey = why::survey(&system).unwrap();
    let has_failed = system.log.boots.iter().any(|boot| boot.ending.is_harm());
    assert!(!has_failed || !survey.causes.is_empty());
    assert!(survey.remarks.iter().all(|remark| remark.fix.is_none()));
});
