//! Any library or dex file. No two methods may get one code, and one that can be called has a code.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    for descriptor in ["lab.fan.IFan", "lab.ILamp", "lab.IBell"] {
        let methods = svcmgr::aidl::image::methods_in(file, descriptor).unwrap_or_default();
        let codes = Vec::from_iter(methods.iter().filter_map(|method| method.code));
        assert!(codes.is_sorted_by(|one, next| one < next));
        assert!(methods.iter().all(|method| method.refusal.is_some() || method.code.is_some()));
    }
});
