//! One sample of the driver's state. Versions and vendors add fields, so it is read by its keywords.

use anyhow::{Context, Result};
use binder_ipc::{Handle, Pid};
use std::collections::{BTreeMap, BTreeSet};

/// The bits of a thread's state that both drivers share.
const JOINED_POOL: u32 = 0x03;
const LEFT_POOL: u32 = 0x04;
const WAITING: u32 = 0x10;

/// The driver's number for a Binder object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NodeId(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ThreadId {
    pub pid: Pid,
    pub tid: Pid,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Transaction {
    pub id: u64,
    pub from: Pid,
    pub code: u32,
    pub node: Option<NodeId>,
    /// On a thread's stack: whether the thread has made it, and so waits for it.
    pub is_outgoing: bool,
}

#[derive(Debug, Default)]
pub(super) struct Thread {
    bits: u32,
    /// The innermost first.
    pub stack: Vec<Transaction>,
}

impl Thread {
    pub fn is_in_pool(&self) -> bool {
        self.bits & JOINED_POOL != 0 && self.bits & LEFT_POOL == 0
    }

    pub fn is_free(&self) -> bool {
        self.bits & WAITING != 0 && self.stack.is_empty()
    }
}

/// Of the threads that the driver asks a process to start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Requests {
    pub most: u32,
    pub started: u32,
    pub unanswered: u32,
}

#[derive(Debug, Default)]
pub(super) struct Process {
    pub queued: Vec<Transaction>,
    pub requests: Option<Requests>,
}

#[derive(Debug)]
struct Node {
    owner: Pid,
    holders: BTreeSet<Pid>,
}

#[derive(Debug)]
pub struct DriverState {
    own_pid: Pid,
    own_references: BTreeSet<(Handle, NodeId)>,
    nodes: BTreeMap<NodeId, Node>,
    pub(super) processes: BTreeMap<Pid, Process>,
    pub(super) threads: BTreeMap<ThreadId, Thread>,
}

/// The word after `keyword`, without a colon at its end.
fn after<'a>(line: &'a str, keyword: &str) -> Option<&'a str> {
    let mut words = line.split_whitespace().skip_while(|&word| word != keyword);
    Some(words.nth(1)?.trim_end_matches(':'))
}

fn number_after<T: std::str::FromStr>(line: &str, keyword: &str) -> Option<T> {
    after(line, keyword)?.parse().ok()
}

fn transaction(line: &str) -> Option<Transaction> {
    Some(Transaction {
        id: number_after(line, "transaction")?,
        from: Pid(after(line, "from")?.split(':').next()?.parse().ok()?),
        code: u32::from_str_radix(after(line, "code")?, 16).ok()?,
        node: number_after(line, "node").map(NodeId),
        is_outgoing: line.starts_with("outgoing"),
    })
}

/// Some versions of the Rust driver end no reference with a newline.
fn entries(line: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(line);
    std::iter::from_fn(move || {
        let line = rest.take()?.trim_start();
        let last_count = line.starts_with("ref ").then(|| line.split_once(" w ")).flatten();
        rest = last_count.map(|(_, count)| count.trim_start_matches(|c: char| c.is_ascii_digit()));
        Some(&line[..line.len() - rest.map_or(0, str::len)])
    })
}

impl DriverState {
    /// `context` is the device's name. One pid has a section for each open of each device.
    pub fn parse(text: &str, context: &str, own_pid: Pid) -> DriverState {
        let mut state = DriverState {
            own_pid,
            own_references: BTreeSet::new(),
            nodes: BTreeMap::new(),
            processes: BTreeMap::new(),
            threads: BTreeMap::new(),
        };
        let (mut section, mut thread) = (None, None);
        for line in text.lines().flat_map(entries) {
            match (line.split_once(' '), section) {
                (Some(("proc", pid)), _) => (section, thread) = (pid.parse().ok().map(Pid), None),
                (Some(("context", name)), _) if name != context => section = None,
                (Some((keyword, _)), Some(pid)) => _ = state.note(keyword, line, pid, &mut thread),
                _ => {}
            }
        }
        state
    }

    /// None for a line that tells us nothing. `thread` is the one whose lines these are.
    fn note(
        &mut self,
        keyword: &str,
        line: &str,
        pid: Pid,
        thread: &mut Option<ThreadId>,
    ) -> Option<()> {
        let process = self.processes.entry(pid).or_default();
        match keyword {
            "thread" => {
                let id = ThreadId { pid, tid: Pid(number_after(line, "thread")?) };
                let bits = u32::from_str_radix(after(line, "l")?, 16).ok()?;
                self.threads.entry(id).or_default().bits |= bits;
                *thread = Some(id);
            }
            "incoming" | "outgoing" => {
                self.threads.get_mut(&(*thread)?)?.stack.push(transaction(line)?)
            }
            // A one-way call that waits for the one before it needs no thread yet.
            "pending" if !line.contains(" async ") => process.queued.push(transaction(line)?),
            "node" => {
                let id = NodeId(number_after(line, "node")?);
                let holders = line.split_whitespace().skip_while(|&word| word != "proc");
                let holders = holders.filter_map(|word| word.parse().ok().map(Pid)).collect();
                self.nodes.insert(id, Node { owner: pid, holders });
            }
            "ref" if pid == self.own_pid => {
                let handle = Handle(number_after(line, "desc")?);
                self.own_references.insert((handle, NodeId(number_after(line, "node")?)));
            }
            "requested" => {
                let mut counts =
                    after(line, "threads:")?.split(['+', '/']).map(|it| it.parse().ok());
                let [unanswered, started, most] =
                    [counts.next()??, counts.next()??, counts.next()??];
                process.requests =
                    process.requests.max(Some(Requests { most, started, unanswered }));
            }
            _ => {}
        }
        Some(())
    }

    /// The object behind one of our handles, and its owner.
    pub fn node_of(&self, handle: Handle) -> Result<(NodeId, Pid)> {
        let mut ours = self.own_references.iter().filter(|it| it.0 == handle).map(|it| it.1);
        let id = ours.next().filter(|_| ours.next().is_none());
        let node = id.and_then(|id| Some((id, self.nodes.get(&id)?.owner)));
        node.context("the driver's state does not show the service")
    }

    /// The processes that have a handle to it, but for ourselves.
    pub fn holders(&self, node: NodeId) -> Vec<Pid> {
        let holders = self.nodes.get(&node).into_iter().flat_map(|node| &node.holders);
        holders.copied().filter(|&pid| pid != self.own_pid).collect()
    }

    pub(super) fn pool(&self, pid: Pid) -> impl Iterator<Item = (ThreadId, &Thread)> {
        let own = ThreadId { pid, tid: Pid(i32::MIN) }..=ThreadId { pid, tid: Pid(i32::MAX) };
        self.threads.range(own).map(|(&id, thread)| (id, thread)).filter(|it| it.1.is_in_pool())
    }

    /// How many threads of a process's pool are busy, and how many it has.
    pub fn threads_in_use(&self, pid: Pid) -> (usize, usize) {
        (self.pool(pid).filter(|it| !it.1.is_free()).count(), self.pool(pid).count())
    }
}
