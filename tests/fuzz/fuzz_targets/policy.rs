//! Any policy, as CIL and compiled, and any rc file.
#![no_main]

use android_image::init;
use android_image::sepolicy::{Cil, Types};
use binder_ipc::report::Permission;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let path = "file".as_ref();
    if let Ok(types) = Types::parse(path, file) {
        assert!(types.types().all(|name| types.has_type(name)));
    }
    let mut cil = Cil::default();
    if cil.add(path, file).is_ok() {
        for name in cil.types().take(4) {
            assert!(cil.has_type(name));
            cil.forbids(name, name, Permission::Add);
            cil.holders(name, Permission::Find);
            cil.domain_of(name);
        }
    }
    let text = String::from_utf8_lossy(file);
    for service in init::parse(path, &text) {
        assert!(service.line as usize <= text.lines().count());
    }
});
