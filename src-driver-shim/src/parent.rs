//! The duties of COMMAND's parent besides serving calls: signals, the status, and what is left over.

use crate::process_access::pid_in_status;
use crate::sys;
use nix::errno::Errno;
use nix::sys::signal::{kill, SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::{alarm, dup2_stderr, Pid};
use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

/// Between SIGTERM and SIGKILL.
const SECONDS_TO_END: u32 = 2;

/// What becomes of the programs that outlive COMMAND.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leftovers {
    GoOn,
    /// COMMAND's status is then passed on only once they are gone.
    AreEnded,
}

#[derive(Debug)]
pub struct Parent {
    command: Pid,
    /// COMMAND's, once it has ended.
    status: Option<i32>,
    /// None once that process has the status, or has been killed.
    foreground: Option<UnixStream>,
    signals: SignalFd,
    /// Replaces stderr when the status is passed on, so that a pipe from it can end too.
    quiet: Option<File>,
    leftovers: Leftovers,
}

impl Parent {
    /// SIGCHLD and SIGALRM must be blocked.
    pub fn new(
        command: Pid,
        foreground: UnixStream,
        quiet: Option<File>,
        leftovers: Leftovers,
    ) -> anyhow::Result<Parent> {
        foreground.set_nonblocking(true)?;
        let signals = SigSet::from_iter([Signal::SIGCHLD, Signal::SIGALRM]);
        let signals = SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?;
        Ok(Parent {
            command,
            status: None,
            foreground: Some(foreground),
            signals,
            quiet,
            leftovers,
        })
    }

    /// When one of these is readable, call [`Parent::attend`].
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.foreground.iter().map(AsFd::as_fd).chain([self.signals.as_fd()])
    }

    /// False once no descendant is left.
    pub fn attend(&mut self) -> bool {
        self.pass_signals_on();
        while let Ok(Some(signal)) = self.signals.read_signal() {
            if signal.ssi_signo == Signal::SIGALRM as u32 && self.is_ending_leftovers() {
                end_descendants(Signal::SIGKILL);
            }
        }
        let has_descendants = self.reap();
        if !has_descendants || self.leftovers == Leftovers::GoOn {
            self.pass_status_on();
        }
        has_descendants
    }

    fn is_ending_leftovers(&self) -> bool {
        self.status.is_some() && self.leftovers == Leftovers::AreEnded
    }

    fn pass_signals_on(&mut self) {
        let mut signal = [0];
        while let Some(Ok(length)) = self.foreground.as_mut().map(|it| it.read(&mut signal)) {
            if length == 0 {
                // Only a signal that it cannot pass on ends the foreground process before COMMAND.
                self.foreground = None;
                signal = [Signal::SIGKILL as u8];
            }
            if self.status.is_none() {
                let _ = kill(self.command, Signal::try_from(i32::from(signal[0])).ok());
            }
        }
    }

    /// Says whether any child is left.
    fn reap(&mut self) -> bool {
        loop {
            match sys::reap() {
                Ok(Some((pid, status))) if pid == self.command && self.status.is_none() => {
                    self.status = Some(status);
                    if self.is_ending_leftovers() {
                        end_descendants(Signal::SIGTERM);
                    }
                }
                Ok(Some(_)) | Err(Errno::EINTR) => {}
                Ok(None) => return true,
                Err(_) => return false,
            }
        }
    }

    fn pass_status_on(&mut self) {
        let Some(status) = self.status else { return };
        if let Some(null) = self.quiet.take() {
            let _ = dup2_stderr(null);
        }
        if let Some(mut foreground) = self.foreground.take() {
            let _ = foreground.write_all(&status.to_ne_bytes());
        }
    }
}

/// The alarm brings SIGKILL for those that remain, or that were born meanwhile.
fn end_descendants(signal: Signal) {
    let mut children = HashMap::<Pid, Vec<Pid>>::new();
    for entry in std::fs::read_dir("/proc").into_iter().flatten().flatten() {
        let pid = entry.file_name().to_str().and_then(|name| name.parse().ok()).map(Pid::from_raw);
        if let Some((pid, parent)) = pid.and_then(|pid| Some((pid, pid_in_status(pid, "PPid:")?))) {
            children.entry(parent).or_default().push(pid);
        }
    }
    let mut left = children.remove(&Pid::this()).unwrap_or_default();
    while let Some(pid) = left.pop() {
        let _ = kill(pid, signal);
        left.extend(children.remove(&pid).unwrap_or_default());
    }
    alarm::set(SECONDS_TO_END);
}
