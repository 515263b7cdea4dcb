//! How `join` finds a running shim: an abstract socket, on which each side checks the other's uid.

use anyhow::{anyhow, bail, Context, Result};
use nix::errno::Errno;
use nix::sys::signal::kill;
use nix::sys::socket::{self, sockopt, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::unistd::{Pid, Uid};
use std::collections::BTreeSet;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name(String);

impl Name {
    pub fn of_this_process() -> Name {
        Name(std::process::id().to_string())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn address(&self) -> nix::Result<UnixAddr> {
        UnixAddr::new_abstract(format!("{}{}", prefix(), self.0).as_bytes())
    }
}

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Name, Self::Err> {
        let is_plain = text.bytes().all(|it| it.is_ascii_alphanumeric() || b"._-".contains(&it));
        let is_valid = is_plain && (1..=64).contains(&text.len());
        is_valid.then(|| Name(text.into())).ok_or("use 1 to 64 letters, digits, '.', '_' and '-'")
    }
}

fn prefix() -> String {
    format!("binder-shim/{}/", Uid::effective())
}

fn new_socket(flags: SockFlag) -> nix::Result<OwnedFd> {
    socket::socket(AddressFamily::Unix, SockType::SeqPacket, flags | SockFlag::SOCK_CLOEXEC, None)
}

fn is_same_user(peer: &OwnedFd, is_admitting: bool) -> bool {
    let Ok(peer) = socket::getsockopt(peer, sockopt::PeerCredentials) else { return false };
    // In a user namespace all other users look like this one. Only our own may be signalled.
    let may_signal = || peer.pid() > 0 && kill(Pid::from_raw(peer.pid()), None).is_ok();
    peer.uid() == Uid::effective().as_raw() && (!is_admitting || !is_nobody() || may_signal())
}

fn is_nobody() -> bool {
    let nobody = std::fs::read_to_string("/proc/sys/kernel/overflowuid").unwrap_or("65534".into());
    nobody.trim() == Uid::effective().to_string()
}

/// The sockets of one shim.
#[derive(Debug)]
pub struct Sockets {
    pub for_joiners: UnixListener,
    pub for_monitors: UnixListener,
    pub for_state: UnixListener,
}

pub fn listen(name: &Name) -> Result<Sockets> {
    let open = |address: UnixAddr| {
        let listener = new_socket(SockFlag::SOCK_NONBLOCK)?;
        match socket::bind(listener.as_raw_fd(), &address) {
            Err(Errno::EADDRINUSE) => {
                bail!(
                    "a shim named {} is running: join it, or give this one another --name",
                    name.0
                )
            }
            result => result.context("cannot make the socket for `join`")?,
        }
        socket::listen(&listener, Backlog::new(16)?)?;
        Ok(listener.into())
    };
    let for_svcmgr = |address: fn(u32, &str) -> String| {
        open(UnixAddr::new_abstract(address(Uid::effective().as_raw(), &name.0).as_bytes())?)
    };
    Ok(Sockets {
        for_joiners: open(name.address()?)?,
        for_monitors: for_svcmgr(binder_ipc::monitor::address)?,
        for_state: for_svcmgr(binder_ipc::monitor::state_address)?,
    })
}

/// The next joiner, unless that is another user.
pub fn admit(listener: &UnixListener) -> Option<OwnedFd> {
    let (joiner, _) = listener.accept().ok()?;
    let joiner = joiner.into();
    is_same_user(&joiner, true).then_some(joiner)
}

pub fn connect(name: Option<Name>) -> Result<(Name, OwnedFd)> {
    let name = name.map_or_else(only_running, Ok)?;
    let shim = new_socket(SockFlag::empty())?;
    socket::connect(shim.as_raw_fd(), &name.address()?).map_err(|_| {
        anyhow!("no shim of yours is named {}: start one with `binder-shim run`", name.0)
    })?;
    if !is_same_user(&shim, false) {
        bail!("the socket of shim {} belongs to another user", name.0);
    }
    Ok((name, shim))
}

fn only_running() -> Result<Name> {
    let sockets = std::fs::read("/proc/net/unix").context("cannot list shims: give --name")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let marker = format!(" @{}", prefix());
    let name = |line: &str| line.split_once(&marker)?.1.parse().ok();
    let names: BTreeSet<Name> = sockets.lines().filter_map(name).collect();
    match Vec::from_iter(names.iter().map(Name::as_str))[..] {
        [] => bail!("no shim of yours is running: start one with `binder-shim run`"),
        [only] => Ok(Name(only.into())),
        ref all => bail!(
            "several of your shims are running: use --name to choose one of {}",
            all.join(", ")
        ),
    }
}
