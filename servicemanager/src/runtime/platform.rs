//! What differs between Android and other Linux systems.

use binder_ipc::dialect::Partition;
use binder_ipc::{Pid, Release};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

#[cfg(target_os = "android")]
pub use crate::sys::android::set_property;
#[cfg(target_os = "android")]
use std::os::android::net::SocketAddrExt;
#[cfg(not(target_os = "android"))]
use std::os::linux::net::SocketAddrExt;

pub const IS_ANDROID: bool = cfg!(target_os = "android");

#[cfg(not(target_os = "android"))]
pub fn set_property(_name: &str, _value: &str) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The start of a file in a client's /proc directory. Android's policy lets us open and read
/// those, but would log a denial for the `fstat` that `fs::read` makes.
pub fn read_proc(pid: Pid, file: &str) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; 4096];
    let length = File::open(format!("/proc/{pid}/{file}"))?.read(&mut bytes)?;
    bytes.truncate(length);
    Ok(bytes)
}

/// Whether Android's init started us. If we exit then, the device reboots.
pub fn is_started_by_init() -> bool {
    IS_ANDROID && std::os::unix::process::parent_id() == 1
}

/// Tells init or systemd that handle 0 is held.
pub fn announce_ready(release: Release, partition: Partition) -> io::Result<()> {
    if IS_ANDROID && release >= Release::V14 && partition != Partition::Vendor {
        return set_property("servicemanager.ready", "true");
    }
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match socket.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(&socket)?,
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address).map(drop)
}
