//! Signals that call the supervisor away from a wait for trapped calls. They are blocked at all
//! other times.

use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use nix::sys::signal::{sigaction, SaFlags, SigAction, SigEvent, SigHandler, SigSet};
use nix::sys::signal::{SigevNotify, SigmaskHow, Signal};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;
use nix::unistd::Pid;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const SIGNALS: [Signal; 2] = [Signal::SIGIO, Signal::SIGCHLD];

static HAS_RUNG: AtomicBool = AtomicBool::new(false);

extern "C" fn ring(_: i32) {
    HAS_RUNG.store(true, Ordering::Relaxed);
}

#[derive(Debug)]
pub struct Alarm(Timer);

impl Alarm {
    pub fn new() -> nix::Result<Alarm> {
        SigSet::from_iter(SIGNALS).thread_block()?;
        let action = SigAction::new(SigHandler::Handler(ring), SaFlags::empty(), SigSet::empty());
        for signal in SIGNALS {
            // SAFETY: the handler only stores to an atomic.
            unsafe { sigaction(signal, &action) }?;
        }
        let event = SigevNotify::SigevSignal { signal: Signal::SIGIO, si_value: 0 };
        Timer::new(ClockId::CLOCK_MONOTONIC, SigEvent::new(event)).map(Alarm)
    }

    /// From now on it rings when a child ends, when a watched file has news, and every `period`.
    /// So a ring that comes just before a wait begins is made up for by the next.
    pub fn arm(&mut self, period: Duration) -> nix::Result<()> {
        HAS_RUNG.store(false, Ordering::Relaxed);
        self.0.set(Expiration::Interval(period.into()), TimerSetTimeFlags::empty())?;
        SigSet::from_iter(SIGNALS).thread_unblock()
    }

    pub fn disarm(&mut self) {
        let _ = self.0.set(Expiration::OneShot(Duration::ZERO.into()), TimerSetTimeFlags::empty());
        let _ = SigSet::from_iter(SIGNALS).thread_block();
    }

    pub fn has_rung(&self) -> bool {
        HAS_RUNG.load(Ordering::Relaxed)
    }
}

/// Makes news on `file` ring the alarm. It also makes the file non-blocking.
pub fn watch(file: BorrowedFd) -> nix::Result<()> {
    // SAFETY: no pointers.
    Errno::result(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_SETOWN, Pid::this().as_raw()) })?;
    fcntl(file, FcntlArg::F_SETFL(OFlag::O_ASYNC | OFlag::O_NONBLOCK)).map(drop)
}

pub fn undisturbed<T>(act: impl FnOnce() -> nix::Result<T>) -> nix::Result<T> {
    let before = SigSet::from_iter(SIGNALS).thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let result = act();
    before.thread_set_mask()?;
    result
}
