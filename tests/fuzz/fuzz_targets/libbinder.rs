//! Any file in the place of `libbinder.so`. Its table must stay within the limit.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| assert!(android_image::count_methods(file) <= 512));
