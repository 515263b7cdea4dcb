//! `join`: more programs on the devices of a running shim.

use crate::launch::{self, Launch};
use crate::mechanism::Mechanism;
use crate::messages::warn;
use crate::namespace::{self, Kind, Namespace};
use crate::parent::{Leftovers, Parent};
use crate::process_access;
use crate::rendezvous::{self, Name};
use crate::sys;
use anyhow::{Context, Result};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::unistd::Pid;
use std::ffi::OsString;
use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

const REFUSED: &str = "the shim has ended, or too many commands have joined it";
/// The first message gives the kind of the shim's namespace, as its position here.
const KINDS: [Option<Kind>; 3] = [None, Some(Kind::Mount), Some(Kind::UserAndMount)];

/// The driver's part: sends what a joiner needs to enter its namespace.
pub fn greet(joiner: BorrowedFd, namespace: Option<&Namespace>) -> Result<()> {
    let kind = namespace.map(Namespace::kind);
    let number = KINDS.iter().position(|&known| known == kind).unwrap_or(0) as u8;
    sys::send_with_fd(joiner, &[number], Some(sys::pidfd_open(Pid::this())?.as_fd()))?;
    if kind.is_some() {
        sys::send_with_fd(joiner, &[0], Some(File::open("/")?.as_fd()))?;
    }
    Ok(())
}

fn follow_greeting(driver: BorrowedFd) -> Result<Mechanism> {
    let receive = || {
        let mut byte = [0];
        let fd = sys::receive_with_fd(driver, &mut byte).ok().and_then(|(_, fd)| fd);
        fd.map(|fd| (usize::from(byte[0]), fd)).context(REFUSED)
    };
    let (number, process) = receive()?;
    let Some(&Some(kind)) = KINDS.get(number) else { return Ok(Mechanism::Traps) };
    let (_, root) = receive()?;
    namespace::follow(kind, &process, &root).with_context(|| {
        match std::env::var_os("BINDER_SHIM") {
            Some(_) => "this process already has a shim, and cannot enter another's namespace",
            None => "cannot enter the shim's namespace: start the shim with --mechanism traps",
        }
    })?;
    Ok(Mechanism::Namespace)
}

pub fn join(name: Option<Name>, command: &[OsString]) -> Result<()> {
    let (name, driver) = rendezvous::connect(name)?;
    let mechanism = follow_greeting(driver.as_fd())?;
    let (listener, parent) = launch::start(Launch {
        command,
        name: &name,
        mechanism,
        keeps_stderr: false,
        leftovers: Leftovers::GoOn,
        prepare: &|| Ok(()),
    })?;
    sys::send_with_fd(driver.as_fd(), &[0], Some(listener.as_fd())).context(REFUSED)?;
    drop(listener);
    answer_driver(driver, parent);
    Ok(())
}

/// Answers the driver until this parent's programs are gone.
fn answer_driver(driver: OwnedFd, mut parent: Parent) {
    let mut driver = Some(driver);
    while parent.attend() {
        let watched = driver.iter().map(AsFd::as_fd).chain(parent.descriptors());
        let mut fds: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        let _ = poll(&mut fds, PollTimeout::NONE);
        let Some(socket) = driver.as_ref().filter(|_| fds[0].any() == Some(true)) else { continue };
        let outcome = process_access::answer_request(socket.as_fd());
        if outcome != Ok(true) {
            driver = None;
        }
        if outcome.is_err() && parent.attend() {
            warn("lost the shim that this command joined");
        }
    }
}
