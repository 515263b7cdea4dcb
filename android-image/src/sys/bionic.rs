//! Bionic's properties.

use std::ffi::{CStr, CString};

pub fn property(name: &str) -> Option<String> {
    let name = CString::new(name).ok()?;
    let mut value = [0u8; libc::PROP_VALUE_MAX as usize];
    // SAFETY: the name is a C string, and bionic writes at most PROP_VALUE_MAX bytes.
    unsafe { libc::__system_property_get(name.as_ptr(), value.as_mut_ptr().cast()) };
    let value = CStr::from_bytes_until_nul(&value).ok()?.to_str().ok()?;
    (!value.is_empty()).then(|| value.into())
}
