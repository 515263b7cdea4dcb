//! The sockets of the shim that we run in.

use anyhow::{ensure, Result};
use nix::sys::socket::{self, sockopt, AddressFamily, SockFlag, SockType, UnixAddr};
use nix::unistd::Uid;
use std::os::fd::{AsRawFd, OwnedFd};

/// None on a kernel's driver.
pub fn name() -> Option<String> {
    std::env::var("BINDER_SHIM").ok()
}

/// `address` makes the socket's name from the user's uid and the shim's name.
pub fn connect(shim: &str, address: fn(u32, &str) -> String) -> Result<OwnedFd> {
    let uid = Uid::effective().as_raw();
    let socket =
        socket::socket(AddressFamily::Unix, SockType::SeqPacket, SockFlag::SOCK_CLOEXEC, None)?;
    let address = UnixAddr::new_abstract(address(uid, shim).as_bytes())?;
    let peer = socket::connect(socket.as_raw_fd(), &address)
        .and_then(|()| socket::getsockopt(&socket, sockopt::PeerCredentials));
    ensure!(
        peer.is_ok_and(|peer| peer.uid() == uid),
        "cannot attach to the shim {shim}: only the user who runs it may"
    );
    Ok(socket)
}
