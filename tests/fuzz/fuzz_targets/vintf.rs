//! Any manifest. A bad one must declare nothing.
#![no_main]

use binder_ipc::Release;
use servicemanager::vintf::Declarations;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for release in [Release::V11, Release::V14, Release::V16] {
        let declarations = Declarations::from_bytes("file".as_ref(), file, release);
        assert!(declarations.errors().is_empty() || declarations.instances().is_empty());
        for instance in declarations.instances() {
            declarations.find(&instance.name);
        }
    }
});
