//! Starts COMMAND so that status, signals and the terminal behave as under `env`.
//!
//! There are three processes. The *foreground* one is the one that the user started: it passes
//! signals on and ends as COMMAND ends. Its child is COMMAND's *parent*, which serves the trapped
//! calls for as long as any descendant lives. It adopts orphans, since Yama lets it reach only
//! descendants.

use crate::filter;
use crate::mechanism::Mechanism;
use crate::messages::{fail, warn, SHIM_FAILED};
use crate::parent::{Leftovers, Parent};
use crate::process_access;
use crate::rendezvous::Name;
use crate::sys::{self, Listener};
use anyhow::{anyhow, Context, Result};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::resource::{getrlimit, setrlimit, Resource};
use nix::sys::signal::{raise, SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{wait, waitpid, WaitStatus};
use nix::unistd::{dup2_stdin, dup2_stdout, setpgid, setsid, Pid};
use std::ffi::OsString;
use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{exit, Command, ExitStatus};

const FORWARDED: [Signal; 8] = {
    use Signal::*;
    [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH]
};

#[derive(Clone, Copy)]
pub struct Launch<'a> {
    pub command: &'a [OsString],
    pub name: &'a Name,
    pub mechanism: Mechanism,
    /// Whether the parent still has things to say after COMMAND has ended.
    pub keeps_stderr: bool,
    pub leftovers: Leftovers,
    /// What the process does inside the shim before it becomes COMMAND.
    pub prepare: &'a dyn Fn() -> Result<()>,
}

/// Returns only in the parent, with COMMAND under the filter.
pub fn start(launch: Launch) -> Result<(Listener, Parent)> {
    let inherited = inherited_descriptors()?;
    let mut blocked = SigSet::from_iter(FORWARDED);
    blocked.add(Signal::SIGCHLD);
    let mask = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let ignored_children = sys::reset_signal(Signal::SIGCHLD);
    let (to_shim, to_foreground) = UnixStream::pair()?;
    if sys::fork()?.is_some() {
        drop(to_foreground);
        stay_in_foreground(to_shim);
    }
    drop(to_shim);
    nix::sys::prctl::set_child_subreaper(true)?;
    let (to_child, to_parent) = UnixStream::pair()?;
    let Some(child) = sys::fork()? else {
        drop((to_child, to_foreground));
        if ignored_children {
            sys::ignore_signal(Signal::SIGCHLD);
        }
        be_command(launch, to_parent, mask);
    };
    drop(to_parent);
    // Out of the terminal's way: stopping or interrupting the job must not stop the driver.
    setpgid(Pid::from_raw(0), Pid::from_raw(0))?;
    sys::ignore_signal(Signal::SIGTTOU);
    let null = File::options().read(true).write(true).open("/dev/null")?;
    dup2_stdin(&null)?;
    dup2_stdout(&null)?;
    for fd in inherited {
        let _ = nix::unistd::close(fd);
    }
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;
    let Ok((_, Some(listener))) = sys::receive_with_fd(to_child.as_fd(), &mut [0]) else {
        // The child has said why.
        exit(SHIM_FAILED)
    };
    check_access(child)?;
    (&to_child).write_all(&[0])?;
    let quiet = (!launch.keeps_stderr).then_some(null);
    Ok((Listener::from_fd(listener), Parent::new(child, to_foreground, quiet, launch.leftovers)?))
}

/// What we were given beyond the standard three. Our own descriptors close on exec; these do not.
fn inherited_descriptors() -> Result<Vec<RawFd>> {
    let entries = std::fs::read_dir("/proc/self/fd").context("the shim needs /proc mounted")?;
    let numbers = entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let survives_exec =
        |&fd: &RawFd| process_access::closes_on_exec(Pid::this(), fd) == Some(false);
    Ok(numbers.filter(|&fd| fd > 2).filter(survives_exec).collect())
}

fn check_access(child: Pid) -> Result<()> {
    let probe = [1u8];
    let memory = process_access::read_memory(child, probe.as_ptr() as u64, &mut [0]).map(drop);
    let files = sys::pidfd_open(child).and_then(|pidfd| sys::pidfd_getfd(pidfd.as_fd(), 2));
    let Err(errno) = memory.and(files.map(drop)) else { return Ok(()) };
    let scope = std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    Err(match scope.trim() {
        scope @ ("2" | "3") => anyhow!(
            "kernel.yama.ptrace_scope is {scope}, so the shim cannot reach its own children: set \
             it to 1 (sysctl kernel.yama.ptrace_scope=1; from 3 that takes a reboot)"
        ),
        _ => anyhow!(
            "process_vm_readv or pidfd_getfd is refused ({errno}): a container's profile must \
             allow both (docker run --cap-add SYS_PTRACE)"
        ),
    })
}

fn be_command(launch: Launch, mut parent: UnixStream, mask: SigSet) -> ! {
    let listener = filter::install(launch.mechanism).unwrap_or_else(|error| fail(&error));
    let sent = sys::send_with_fd(parent.as_fd(), &[0], Some(listener.as_fd()));
    drop(listener);
    if sent.is_err() || parent.read_exact(&mut [0]).is_err() || mask.thread_set_mask().is_err() {
        exit(SHIM_FAILED);
    }
    std::env::set_var("BINDER_SHIM", launch.name.as_str());
    drop(parent);
    (launch.prepare)().unwrap_or_else(|error| fail(&error));
    become_command(launch.command)
}

pub fn become_command(command: &[OsString]) -> ! {
    let error = Command::new(&command[0]).args(&command[1..]).exec();
    warn(format_args!("cannot run {}: {error}", command[0].to_string_lossy()));
    exit(if error.kind() == ErrorKind::NotFound { 127 } else { 126 })
}

fn stay_in_foreground(mut parent: UnixStream) -> ! {
    let signals = SignalFd::with_flags(&SigSet::from_iter(FORWARDED), SfdFlags::SFD_NONBLOCK);
    let signals = signals.unwrap_or_else(|errno| fail(&errno.into()));
    loop {
        let mut fds =
            [parent.as_fd(), signals.as_fd()].map(|it| PollFd::new(it, PollFlags::POLLIN));
        let _ = poll(&mut fds, PollTimeout::NONE);
        if fds[0].any() == Some(true) {
            break;
        }
        while let Ok(Some(signal)) = signals.read_signal() {
            // The terminal signals the whole job, COMMAND included, but hangs up on one process.
            if signal.ssi_code != libc::SI_KERNEL || signal.ssi_signo == libc::SIGHUP as u32 {
                let _ = parent.write_all(&[signal.ssi_signo as u8]);
            }
        }
    }
    let mut status = [0; 4];
    if parent.read_exact(&mut status).is_err() {
        // A parent that fails says why itself.
        if let Ok(WaitStatus::Exited(_, SHIM_FAILED)) = wait() {
            exit(SHIM_FAILED);
        }
        fail(&anyhow!("the driver ended before the command did"));
    }
    let status = ExitStatus::from_raw(i32::from_ne_bytes(status));
    if let Some(signal) = status.signal().and_then(|number| Signal::try_from(number).ok()) {
        // COMMAND has left its own core file, if any.
        let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
        sys::reset_signal(signal);
        let _ = SigSet::from(signal).thread_unblock().and_then(|()| raise(signal));
    }
    exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
}

/// Runs `work` in a process that is no child of ours, has no terminal, and keeps only standard error.
pub fn detach(work: impl FnOnce() -> Result<()>) -> Result<()> {
    if let Some(child) = sys::fork()? {
        // With SIGCHLD ignored there is nothing to collect.
        let _ = waitpid(child, None);
        return Ok(());
    }
    let detached = || {
        if sys::fork()?.is_some() {
            return Ok(());
        }
        setsid()?;
        sys::reset_signal(Signal::SIGCHLD);
        let null = File::options().read(true).write(true).open("/dev/null")?;
        dup2_stdin(&null)?;
        dup2_stdout(null)?;
        work()
    };
    detached().unwrap_or_else(|error| fail(&error));
    exit(0)
}
