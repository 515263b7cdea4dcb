//! Where the driver's state is to be had.

use super::state::DriverState;
use crate::client::shim;
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::Pid;
use nix::poll::{poll, PollFd, PollFlags};
use rustix::net::{recvmsg, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use std::fs::File;
use std::io::{ErrorKind, IoSliceMut, Read, Seek};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const MAX_MEBIBYTES: u64 = 64;
const NEEDS_ROOT: &str = "root is needed to read the driver's state";

/// The state of one device, as it is now.
pub fn sample(device: &Path) -> Result<DriverState> {
    let device = device.canonicalize().unwrap_or(device.into());
    let text = match shim::name() {
        Some(shim) => of_shim(&shim)?,
        None => of_kernel(&device)?,
    };
    let context = device.file_name().unwrap_or_default().to_string_lossy();
    Ok(DriverState::parse(&text, &context, Pid(std::process::id() as i32)))
}

fn read(file: File) -> Result<String> {
    let mut bytes = Vec::new();
    file.take((MAX_MEBIBYTES << 20) + 1).read_to_end(&mut bytes)?;
    let fits = bytes.len() as u64 <= MAX_MEBIBYTES << 20;
    ensure!(fits, "the driver's state is larger than {MAX_MEBIBYTES} MiB");
    Ok(String::from_utf8_lossy(&bytes).into())
}

fn of_kernel(device: &Path) -> Result<String> {
    /// The inode of the first pid namespace, whose pids the driver prints.
    const FIRST_NAMESPACE: u64 = 0xefff_fffc;
    let namespace = Path::new("/proc/self/ns/pid").metadata().map(|it| it.ino());
    ensure!(
        namespace.ok().is_none_or(|inode| inode == FIRST_NAMESPACE),
        "the driver's state has the host's pids, so it can be read only outside this container"
    );
    let others = ["/dev/binderfs/binder_logs", "/sys/kernel/debug/binder"].map(PathBuf::from);
    let mut is_forbidden = false;
    for directory in [device.with_file_name("binder_logs")].into_iter().chain(others) {
        match File::open(directory.join("state")) {
            // Only this file tells how large each pool may grow.
            Ok(state) => {
                let pools = File::open(directory.join("stats")).ok().map(read).transpose()?;
                return Ok(read(state)? + "\n" + &pools.unwrap_or_default());
            }
            Err(error) => is_forbidden |= error.kind() == ErrorKind::PermissionDenied,
        }
    }
    let how = "mount debugfs on /sys/kernel/debug, or binderfs with the option stats=global";
    match (is_forbidden, nix::unistd::geteuid().is_root()) {
        (true, false) => bail!(NEEDS_ROOT),
        (true, true) => bail!("the policy does not let this domain read the driver's state"),
        (false, false) => bail!("{NEEDS_ROOT}, and to {how}"),
        (false, true) => bail!("the driver does not show its state until you {how}"),
    }
}

/// The shim answers each connection with a file.
fn of_shim(shim: &str) -> Result<String> {
    const PATIENCE_MS: u16 = 10_000;
    let socket = shim::connect(shim, binder_ipc::monitor::state_address)?;
    poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], PATIENCE_MS)?;
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut room);
    let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
    let _ = recvmsg(&socket, &mut [IoSliceMut::new(&mut [0])], &mut control, flags);
    let file = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(mut files) => files.next(),
        _ => None,
    });
    let mut file = File::from(file.context("the shim does not tell its state")?);
    file.rewind()?;
    read(file)
}
