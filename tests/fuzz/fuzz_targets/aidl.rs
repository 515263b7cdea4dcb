//! Any `.aidl` file. An error must be on one of its lines.
#![no_main]

use svcmgr::aidl::syntax;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Err(error) = syntax::parse(text) {
        assert!((1..=text.split('\n').count()).contains(&error.line));
    }
});
