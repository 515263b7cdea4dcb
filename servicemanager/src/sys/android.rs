//! Bionic's properties, init's descriptors, and liblog.

use std::ffi::{c_char, c_int, c_void, CString};
use std::fs::File;
use std::io;
use std::os::fd::FromRawFd;

#[link(name = "log")]
extern "C" {
    fn __android_log_write(priority: c_int, tag: *const c_char, text: *const c_char) -> c_int;
}

/// Blocks until init answers.
pub fn set_property(name: &str, value: &str) -> io::Result<()> {
    let name = CString::new(name)?;
    let value = CString::new(value)?;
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

/// Writes an error to logcat under libselinux's tag.
pub fn log_as_selinux(line: &str) {
    const ANDROID_LOG_ERROR: c_int = 6;
    let Ok(line) = CString::new(line) else { return };
    // SAFETY: both are C strings that outlive the call.
    unsafe { __android_log_write(ANDROID_LOG_ERROR, c"SELinux".as_ptr(), line.as_ptr()) };
}

/// Writes to the event log under auditd's tag. Every release's liblog has the function, but the
/// NDK's stand-in does not, so it is looked up at run time.
pub fn log_audit_event(line: &str) {
    type WriteString = unsafe extern "C" fn(tag: i32, payload: *const c_char) -> c_int;
    const AUDITD_TAG: i32 = 1003;
    let Ok(line) = CString::new(line) else { return };
    // SAFETY: the name is a C string.
    let address = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"__android_log_bswrite".as_ptr()) };
    // SAFETY: it is null, or the function that liblog declares with that signature.
    let write = unsafe { std::mem::transmute::<*mut c_void, Option<WriteString>>(address) };
    if let Some(write) = write {
        // SAFETY: the payload is a C string that outlives the call.
        unsafe { write(AUDITD_TAG, line.as_ptr()) };
    }
}
