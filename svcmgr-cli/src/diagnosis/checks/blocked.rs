//! Why a call to a running service hangs, by the driver's own state.

use super::finding::{Finding, Problem};
use super::table::Kind;
use crate::client::driver::{Blockage, Pool, Stuck, Wait};
use crate::diagnosis::facts::Daemon;
use crate::diagnosis::fixes::Fix;
use crate::terminal::words::{counted, named_process};
use binder_ipc::Pid;
use std::collections::BTreeSet;

/// A pool has 16 threads or more, and most wait for the same.
const THREADS_SHOWN: usize = 8;

fn process(daemon: &dyn Daemon, Pid(pid): Pid) -> String {
    named_process(daemon.program_of(pid, 0).as_deref(), pid)
}

/// Calls stay in the queue of its process.
struct NoFreeThread {
    process: String,
    pool: Pool,
    queued: usize,
}

impl Problem for NoFreeThread {
    fn kind(&self) -> Kind {
        match self.pool {
            Pool::Empty => Kind::NoThreadPool,
            _ => Kind::PoolExhausted,
        }
    }

    fn message(&self) -> String {
        let busy = |threads| match threads {
            1 => "its only thread is busy".into(),
            _ => format!("all its {threads} threads are busy"),
        };
        let state = match self.pool {
            Pool::Empty => "has no thread".into(),
            Pool::Exhausted { threads } => {
                format!("is exhausted: {}, and it may start no more", busy(threads))
            }
            Pool::NotGrowing { threads } => format!(
                "is exhausted: {}, and it has not started the one that the driver asked for",
                busy(threads)
            ),
            Pool::Busy { threads } => format!("has no room: {}", busy(threads)),
        };
        let queued = counted(self.queued as u64, "call");
        format!("the thread pool of {} {state}. Its queue has {queued}", self.process)
    }

    fn fix(&self) -> Option<Fix> {
        let advice = "have the server call startThreadPool or joinThreadPool";
        (self.pool == Pool::Empty).then(|| Fix::advice(advice))
    }
}

/// A thread that was at the same place in both samples.
struct StuckThread<'a> {
    daemon: &'a dyn Daemon,
    stuck: Stuck,
    /// If not, it may only be serving a call that is meant to take long.
    is_service_hung: bool,
    /// Of its process, as one look shows all its threads.
    is_first_end: bool,
}

impl Problem for StuckThread<'_> {
    fn kind(&self) -> Kind {
        if self.is_service_hung {
            Kind::StuckThread
        } else {
            Kind::LongCall
        }
    }

    fn message(&self) -> String {
        let Stuck { thread, serves, wait } = self.stuck;
        let process = |pid| process(self.daemon, pid);
        let serves =
            serves.map(|(code, from)| format!(" serves code {code} for {}, and", process(from)));
        let wait = match wait {
            Wait::Served(code, server) => format!(
                "waits for code {code}, which thread {} of {} serves",
                server.tid.0,
                process(server.pid)
            ),
            Wait::Queued(code, pid) => {
                format!("waits for code {code}, which is still in the queue of {}", process(pid))
            }
            Wait::Elsewhere => "is held up by something other than Binder".into(),
        };
        let serves = serves.unwrap_or_default();
        format!("thread {} of {}{serves} {wait}", thread.tid.0, process(thread.pid))
    }

    fn fix(&self) -> Option<Fix> {
        let Pid(pid) = self.stuck.thread.pid;
        let advice =
            format!("see its stack with `debuggerd -b {pid}` on Android, or `gdb -p {pid}`");
        self.is_first_end.then_some(Fix::Advice(advice))
    }
}

struct MoreThreads(usize);

impl Problem for MoreThreads {
    fn kind(&self) -> Kind {
        Kind::MoreThreads
    }

    fn message(&self) -> String {
        format!("that leaves out {} of the threads that are held up", self.0)
    }
}

/// Threads wait for each other's queues, and none waits for anything else.
struct Deadlock(Vec<String>);

impl Problem for Deadlock {
    fn kind(&self) -> Kind {
        Kind::Deadlock
    }

    fn message(&self) -> String {
        let processes = self.0.join(" and ");
        format!("this is a deadlock: each thread that could go on waits for a call, in {processes}")
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("make one of these calls one-way, or give the processes more threads"))
    }
}

struct StateUnread(anyhow::Error);

impl Problem for StateUnread {
    fn kind(&self) -> Kind {
        Kind::DriverStateUnread
    }

    fn message(&self) -> String {
        format!("who blocks it is not known: {:#}", self.0)
    }
}

pub fn findings(daemon: &dyn Daemon, name: &str, is_hung: bool) -> Vec<Finding> {
    let blockage = match daemon.blockage(name) {
        Ok(blockage) => blockage,
        Err(why) => return Vec::from_iter(is_hung.then(|| Finding::new(StateUnread(why)))),
    };
    let Blockage { owner, pool, stuck, is_deadlock } = blockage;
    let mut findings = Vec::new();
    if is_deadlock {
        let pids = BTreeSet::from_iter(stuck.iter().map(|it| it.thread.pid));
        findings.push(Finding::new(Deadlock(pids.iter().map(|&it| process(daemon, it)).collect())));
    }
    if let Some((pool, queued)) = pool {
        findings.push(Finding::new(NoFreeThread { process: process(daemon, owner), pool, queued }));
    }
    let shown = most_telling(&stuck);
    let mut ends = BTreeSet::new();
    for &stuck in &shown {
        let is_first_end = stuck.wait == Wait::Elsewhere && ends.insert(stuck.thread.pid);
        let is_service_hung = is_hung || is_deadlock;
        findings.push(Finding::new(StuckThread { daemon, stuck, is_service_hung, is_first_end }));
    }
    let left_out = stuck.len() - shown.len();
    findings.extend((left_out > 0).then(|| Finding::new(MoreThreads(left_out))));
    findings
}

/// In their order. Of many, those that come first with their process and with what they wait for.
fn most_telling(stuck: &[Stuck]) -> Vec<Stuck> {
    let mut seen = BTreeSet::new();
    let is_new = |it: &Stuck| {
        let awaited = match it.wait {
            Wait::Served(_, server) => Some(server.pid),
            Wait::Queued(_, pid) => Some(pid),
            Wait::Elsewhere => None,
        };
        seen.insert((it.thread.pid, awaited)) || stuck.len() <= THREADS_SHOWN
    };
    stuck.iter().copied().filter(is_new).take(THREADS_SHOWN).collect()
}
