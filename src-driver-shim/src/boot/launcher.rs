//! The launcher's loop.

use super::policy::Policy;
use super::services::Services;
use crate::messages::warn;
use crate::world::requests::{self, Request};
use anyhow::{ensure, Result};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use std::os::fd::AsFd;
use std::os::unix::net::UnixListener;

#[derive(Debug)]
pub struct Launcher {
    listener: UnixListener,
    /// The shim sends SIGTERM to all that is left when COMMAND has ended.
    ending: SignalFd,
    services: Services,
    policy: Policy,
}

impl Launcher {
    pub fn new(listener: UnixListener, services: Services, policy: Policy) -> Result<Launcher> {
        let signals = SigSet::from(Signal::SIGTERM);
        signals.thread_block()?;
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        listener.set_nonblocking(true)?;
        Ok(Launcher { listener, ending: SignalFd::with_flags(&signals, flags)?, services, policy })
    }

    /// Returns when the last program has ended, and its last words are shown.
    pub fn run(&mut self) -> Result<()> {
        while !self.services.are_over() {
            let watched = [self.listener.as_fd(), self.ending.as_fd()].into_iter();
            let watched = watched.chain(self.services.descriptors());
            let mut fds = Vec::from_iter(watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
            let _ = poll(&mut fds, PollTimeout::NONE);
            if self.ending.read_signal()?.is_some() {
                self.services.end_all();
            }
            self.services.attend();
            requests::serve(&self.listener, |request, sender| {
                answer(&mut self.services, &self.policy, request, sender)
            });
        }
        Ok(())
    }
}

fn answer(
    services: &mut Services,
    policy: &Policy,
    request: Request,
    sender: Pid,
) -> Result<String> {
    match request {
        Request::Set { name, value } => set(services, &name, &value)?,
        Request::Claim { service } => return services.claim(&service, sender),
        Request::CheckAccess { source, target, class, permission } => {
            ensure!(policy.allows([&source, &target], &class, &permission), "denied")
        }
    }
    Ok(String::new())
}

fn set(services: &mut Services, name: &str, value: &str) -> Result<()> {
    let (outcome, failure) = match name {
        "ctl.interface_start" => {
            return services.ask_for(value.strip_prefix("aidl/").unwrap_or(value))
        }
        "ctl.start" => (services.start(value), format!("cannot start {value}")),
        "ctl.stop" => (services.stop(value), format!("cannot stop {value}")),
        "ctl.restart" => {
            let outcome = services.stop(value).and_then(|()| services.start(value));
            (outcome, format!("cannot restart {value}"))
        }
        _ => (services.set_property(name, value), format!("cannot set {name}")),
    };
    outcome.inspect_err(|why| warn(format_args!("{failure}: {why:#}")))
}
