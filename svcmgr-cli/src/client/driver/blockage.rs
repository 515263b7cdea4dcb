//! Who is blocked on whom. Only what two samples agree on counts, as any call may be seen once.

use super::state::{DriverState, NodeId, Thread, ThreadId, Transaction};
use binder_ipc::Pid;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Why a process leaves calls in its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pool {
    /// No thread has joined it.
    Empty,
    Exhausted {
        threads: usize,
    },
    /// The driver has asked for another thread, and none has come.
    NotGrowing {
        threads: usize,
    },
    /// No thread is free, and the driver does not say that it can have no more.
    Busy {
        threads: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    /// For a call with this code, which that thread serves.
    Served(u32, ThreadId),
    /// For a call with this code, which no thread of that process has taken.
    Queued(u32, Pid),
    /// For something other than Binder; or it computes.
    Elsewhere,
}

#[derive(Clone, Copy, Debug)]
pub struct Stuck {
    pub thread: ThreadId,
    /// The code and the caller. The driver does not show a one-way call that is being served.
    pub serves: Option<(u32, Pid)>,
    pub wait: Wait,
}

#[derive(Clone, Debug)]
pub struct Blockage {
    pub owner: Pid,
    /// None if calls to the service get a thread. The number is of those that do not.
    pub pool: Option<(Pool, usize)>,
    /// The service's own threads, and then those that they wait for.
    pub stuck: Vec<Stuck>,
    /// Whether each of them waits for others of them.
    pub is_deadlock: bool,
}

/// The later sample, and where in it each call is that the earlier one had too.
struct Samples<'a> {
    earlier: &'a DriverState,
    later: &'a DriverState,
    servers: BTreeMap<u64, ThreadId>,
    queues: BTreeMap<u64, Pid>,
}

fn incoming(thread: &Thread) -> impl Iterator<Item = &Transaction> {
    thread.stack.iter().filter(|it| !it.is_outgoing)
}

fn queues(state: &DriverState) -> BTreeMap<u64, Pid> {
    let processes = state.processes.iter();
    processes.flat_map(|(&pid, it)| it.queued.iter().map(move |call| (call.id, pid))).collect()
}

impl DriverState {
    /// Whether a second sample could show a call to the node's owner that is not getting on.
    pub fn has_calls_for(&self, node: NodeId, owner: Pid) -> bool {
        let is_queued = self.processes.get(&owner).is_some_and(|it| !it.queued.is_empty());
        is_queued || self.servers_of(node).next().is_some()
    }

    fn servers_of(&self, node: NodeId) -> impl Iterator<Item = ThreadId> + '_ {
        let serves_it = move |thread| incoming(thread).any(|call| call.node == Some(node));
        self.threads.iter().filter(move |it| serves_it(it.1)).map(|it| *it.0)
    }
}

impl Blockage {
    pub fn between(
        earlier: &DriverState,
        later: &DriverState,
        node: NodeId,
        owner: Pid,
    ) -> Blockage {
        let threads = later.threads.iter();
        let servers = threads.flat_map(|(&id, it)| incoming(it).map(move |call| (call.id, id)));
        let queued_before = queues(earlier);
        let mut queues = queues(later);
        queues.retain(|id, _| queued_before.contains_key(id));
        let samples = Samples { earlier, later, servers: servers.collect(), queues };

        let pool = samples.pool(owner);
        let pool_of = |pid| later.pool(pid).map(|(id, _)| id);
        let mut waiting = match pool {
            Some(_) => VecDeque::from_iter(pool_of(owner)),
            None => later.servers_of(node).collect(),
        };
        let (mut seen, mut seen_pools) = (BTreeSet::new(), BTreeSet::new());
        let mut stuck = Vec::new();
        let mut is_closed = true;
        while let Some(id) = waiting.pop_front() {
            if !seen.insert(id) {
                continue;
            }
            let found = samples.stuck(id);
            match found.map(|it| it.wait) {
                Some(Wait::Served(_, server)) => waiting.push_back(server),
                Some(Wait::Queued(_, pid)) if !seen_pools.insert(pid) => {}
                Some(Wait::Queued(_, pid)) if pool_of(pid).next().is_some() => {
                    waiting.extend(pool_of(pid))
                }
                _ => is_closed = false,
            }
            stuck.extend(found);
        }
        Blockage { owner, pool, is_deadlock: is_closed && !stuck.is_empty(), stuck }
    }
}

impl Samples<'_> {
    fn pool(&self, pid: Pid) -> Option<(Pool, usize)> {
        let queued = self.queues.values().filter(|&&it| it == pid).count();
        let (busy, threads) = self.later.threads_in_use(pid);
        let pool = match self.later.processes.get(&pid)?.requests {
            _ if queued == 0 || busy < threads => return None,
            _ if threads == 0 => Pool::Empty,
            Some(it) if it.started >= it.most => Pool::Exhausted { threads },
            Some(it) if it.unanswered > 0 => Pool::NotGrowing { threads },
            _ => Pool::Busy { threads },
        };
        Some((pool, queued))
    }

    /// None if the thread is free, or has got on since the earlier sample.
    fn stuck(&self, id: ThreadId) -> Option<Stuck> {
        let (before, thread) = (self.earlier.threads.get(&id)?, self.later.threads.get(&id)?);
        let innermost = |thread: &Thread| thread.stack.first().map(|call| call.id);
        if before.is_free() || thread.is_free() || innermost(before) != innermost(thread) {
            return None;
        }
        let wait = match thread.stack.first().filter(|call| call.is_outgoing) {
            None => Wait::Elsewhere,
            Some(call) => match self.servers.get(&call.id) {
                Some(&server) => Wait::Served(call.code, server),
                None => Wait::Queued(call.code, *self.queues.get(&call.id)?),
            },
        };
        let serves = incoming(thread).next().map(|call| (call.code, call.from));
        Some(Stuck { thread: id, serves, wait })
    }
}
