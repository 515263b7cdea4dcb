//! Any sparse image, any super image, and any manifest of an APEX.
#![no_main]

use nix::sys::memfd::{memfd_create, MFdFlags};
use std::io::Write;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut file = std::fs::File::from(memfd_create("image", MFdFlags::empty()).unwrap());
    file.write_all(bytes).unwrap();
    let _ = android_unpack::fuzz_layouts(file);
    // The name becomes a directory.
    let name = android_image::apex_name(bytes);
    assert!(name.is_none_or(|name| !name.contains('/') && !name.starts_with('.')));
});
