//! Any file in the place of `libbinder.so`, or of a program. What is read must stay within the limits.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    assert!(android_image::count_methods(file) <= 512);
    assert!(android_image::Needs::of_bytes(file).is_none_or(|it| it.libraries.len() <= 1024));
});
