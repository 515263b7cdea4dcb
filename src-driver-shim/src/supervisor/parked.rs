//! Threads that wait in an ioctl, and how we learn that one has a signal.
//!
//! Nothing tells us. But a signal moves such a thread from an interruptible sleep to a killable
//! one, which /proc shows, so we look: soon after it parks, and ever more rarely.

use super::call::{Call, Program};
use crate::driver::{ProcessId, ThreadId, Wait};
use crate::sys::Answer;
use nix::errno::Errno;
use nix::poll::PollTimeout;
use nix::unistd::Pid;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

const SOONEST: Duration = Duration::from_millis(10);
const LATEST_WITH_HANDLERS: Duration = Duration::from_millis(250);
/// Without a handler only stops and core dumps wait for us; other fatal signals act at once.
const LATEST: Duration = Duration::from_secs(4);
/// Run-time libraries catch these, and a sleeping thread does not raise them.
const FAULTS: u64 = 1 << (libc::SIGSEGV - 1) | 1 << (libc::SIGBUS - 1);

#[derive(Debug)]
pub(super) struct Parked {
    pub call: Call,
    pub program: Rc<Program>,
    pub wait: Wait,
    pub deadline: Option<Instant>,
    /// False if the thread got a descriptor in this call, and so looks as if it had a signal.
    pub shows_signals: bool,
    /// Whether its descriptor was taken for blocking, with no look at its flags.
    pub has_trusted_flags: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Overdue {
    /// Or gone.
    Signalled,
    OutOfTime,
    /// It is time for that look.
    Unchecked,
}

#[derive(Debug)]
struct Watched {
    parked: Parked,
    since: Instant,
    due: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Parking {
    threads: FxHashMap<ThreadId, Watched>,
    /// No thread is due before this.
    next_look: Option<Instant>,
}

impl Parking {
    pub fn park(&mut self, thread: ThreadId, parked: Parked) {
        let since = Instant::now();
        let due = since + SOONEST;
        self.next_look = Some(self.next_look.map_or(due, |next| next.min(due)));
        self.threads.insert(thread, Watched { parked, since, due });
    }

    pub fn take(&mut self, thread: ThreadId) -> Option<Parked> {
        self.threads.remove(&thread).map(|watched| watched.parked)
    }

    /// The device was closed and unmapped under these threads.
    pub fn dismiss(&mut self, process: ProcessId) {
        self.threads.retain(|thread, watched| {
            if thread.process == process {
                watched.parked.call.answer(Answer::Return(Err(Errno::EBADF)));
            }
            thread.process != process
        });
    }

    pub fn timeout(&self) -> PollTimeout {
        let Some(next) = self.next_look else { return PollTimeout::NONE };
        let millis = next.saturating_duration_since(Instant::now()).as_millis() + 1;
        PollTimeout::try_from(millis).unwrap_or(PollTimeout::MAX)
    }

    /// The threads that are due for a look, and turn out to have waited long enough.
    pub fn overdue(&mut self) -> Vec<(ThreadId, Overdue)> {
        let now = Instant::now();
        let mut overdue = Vec::new();
        if self.next_look.is_none_or(|next| now < next) {
            return overdue;
        }
        for (&thread, watched) in self.threads.iter_mut().filter(|it| it.1.due <= now) {
            let Parked { ref call, deadline, shows_signals, .. } = watched.parked;
            match look(call.trap.tid) {
                _ if deadline.is_some_and(|it| it <= now) => {
                    overdue.push((thread, Overdue::OutOfTime))
                }
                _ if watched.parked.has_trusted_flags => overdue.push((thread, Overdue::Unchecked)),
                Some(Look { is_signalled, has_handlers }) if !is_signalled || !shows_signals => {
                    let latest = if has_handlers { LATEST_WITH_HANDLERS } else { LATEST };
                    let due = now + ((now - watched.since) / 4).clamp(SOONEST, latest);
                    watched.due = deadline.map_or(due, |deadline| deadline.min(due));
                }
                _ => overdue.push((thread, Overdue::Signalled)),
            }
        }
        // Looks are bunched, so that many idle threads cost few wake-ups.
        self.next_look = self.threads.values().map(|it| it.due.max(now + SOONEST)).min();
        overdue
    }
}

struct Look {
    is_signalled: bool,
    has_handlers: bool,
}

fn look(tid: Pid) -> Option<Look> {
    let stat = std::fs::read(format!("/proc/{tid}/task/{tid}/stat")).ok()?;
    // The name before the fields may hold anything.
    let fields = stat.rsplit(|&byte| byte == b')').next()?;
    let mut fields = std::str::from_utf8(fields).ok()?.split_whitespace();
    let is_signalled = matches!(fields.next()?, "D" | "Z");
    let caught: u64 = fields.nth(30)?.parse().ok()?;
    Some(Look { is_signalled, has_handlers: caught & !FAULTS != 0 })
}
