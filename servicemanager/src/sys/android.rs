//! Bionic's properties, init's descriptors, and libselinux's Android log functions.

use binder_ipc::dialect::Partition;
use std::ffi::{c_char, c_int, CStr, CString};
use std::fs::File;
use std::io;
use std::os::fd::FromRawFd;

const SELINUX_AVC: c_int = 3;

#[link(name = "selinux")]
extern "C" {
    fn selinux_log_callback(kind: c_int, format: *const c_char, ...) -> c_int;
    fn selinux_vendor_log_callback(kind: c_int, format: *const c_char, ...) -> c_int;
}

pub fn property(name: &str) -> Option<String> {
    let name = CString::new(name).ok()?;
    let mut value = [0u8; libc::PROP_VALUE_MAX as usize];
    // SAFETY: the name is a C string, and bionic writes at most PROP_VALUE_MAX bytes.
    unsafe { libc::__system_property_get(name.as_ptr(), value.as_mut_ptr().cast()) };
    let value = CStr::from_bytes_until_nul(&value).ok()?.to_str().ok()?;
    (!value.is_empty()).then(|| value.into())
}

/// Blocks until init answers.
pub fn set_property(name: &str, value: &str) -> io::Result<()> {
    let (name, value) = (CString::new(name)?, CString::new(value)?);
    // SAFETY: both are C strings that outlive the call.
    match unsafe { libc::__system_property_set(name.as_ptr(), value.as_ptr()) } {
        0 => Ok(()),
        _ => Err(io::Error::other("init refused it")),
    }
}

/// The descriptor that `file /dev/kmsg w` in the rc file asks init for.
pub fn kernel_log() -> Option<File> {
    let inherited: c_int = std::env::var("ANDROID_FILE__dev_kmsg").ok()?.parse().ok()?;
    // SAFETY: duplicating touches no memory, and fails if the number is not open.
    let fd = unsafe { libc::fcntl(inherited, libc::F_DUPFD_CLOEXEC, 0) };
    // SAFETY: the duplicate is new, so nothing else owns it.
    (fd >= 0).then(|| unsafe { File::from_raw_fd(fd) })
}

/// Sends an `avc:` line where stock does: logcat, and for the system daemon the event log.
pub fn log_audit(line: &str, partition: Partition) {
    let Ok(line) = CString::new(line) else { return };
    let log = match partition {
        Partition::Vendor => selinux_vendor_log_callback,
        Partition::System | Partition::Recovery => selinux_log_callback,
    };
    // SAFETY: the format takes exactly the one C string given.
    unsafe { log(SELINUX_AVC, c"%s\n".as_ptr(), line.as_ptr()) };
}
