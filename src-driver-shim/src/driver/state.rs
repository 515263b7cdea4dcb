//! What the driver remembers.

use super::buffers::Buffers;
use super::ids::{CallId, ContextId, LinkId, NodeId, ProcessId, Queue, Strength, ThreadId, Ticket};
use super::links::Links;
use binder_ipc::abi::{self, ExtendedError, PtrCookie, TransactionData};
use binder_ipc::{Handle, Pid};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::os::fd::OwnedFd;

pub type Todo = BTreeMap<Ticket, Work>;

/// Something for a thread to read.
#[derive(Debug)]
pub enum Work {
    Deliver(Box<Delivery>),
    /// A transaction or reply was taken, as this code says.
    Complete(u32),
    /// The answer to a command that failed. The thread's writes stop until it is read.
    Refusal(u32),
    /// A call ends with this code instead of a reply.
    NoReply(u32),
    /// The owner of this node may have to take or drop a reference.
    Counts(NodeId),
    Death(LinkId),
    DeathCleared(u64),
    /// A link to freezing has news, or has been cleared.
    Frost(LinkId),
}

/// A transaction or reply on its way. Its space in the receive buffer is already taken.
#[derive(Debug)]
pub struct Delivery {
    pub kind: Kind,
    pub header: TransactionData,
    pub offset: u64,
    pub image: Vec<u8>,
    pub descriptors: Vec<PassedFd>,
    pub sender: Pid,
    /// Where the receiver will find the sender's label, if it has asked for one.
    pub label: Option<u64>,
    /// Its sender has taken most of the receiver's room for one-way calls.
    pub is_spam: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Call(CallId),
    OneWay,
    Reply,
}

#[derive(Debug)]
pub struct PassedFd {
    pub file: OwnedFd,
    /// Where its new number goes in the image.
    pub at: usize,
    /// The members of an array are closed when the buffer is freed.
    pub in_array: bool,
}

/// A two-way call that has no answer yet.
#[derive(Debug)]
pub struct Call {
    /// None once the caller has gone.
    pub from: Option<ThreadId>,
    /// The thread that has read it, while that lives.
    pub to: Option<ThreadId>,
    /// The call that the caller was serving. It may have ended.
    pub parent: Option<CallId>,
    pub accepts_fds: bool,
    pub code: u32,
    /// It may have gone.
    pub node: NodeId,
}

#[derive(Debug)]
pub struct Process {
    pub context: ContextId,
    pub pid: Pid,
    pub threads: BTreeMap<Pid, Thread>,
    /// Blocked threads that would take any work, the most recent last.
    pub idle: Vec<Pid>,
    pub todo: Todo,
    pub nodes: BTreeMap<u64, NodeId>,
    pub handles: Handles,
    pub deaths: Links,
    pub freeze_links: Links,
    pub frost: Frost,
    /// With its NUL.
    pub label: Vec<u8>,
    pub wants_spam_warnings: bool,
    pub buffers: Buffers,
    pub descriptors_in_flight: usize,
    pub pool: Pool,
}

/// Whether a process is frozen, and what has come for it since.
#[derive(Debug, Default)]
pub struct Frost {
    pub is_frozen: bool,
    pub refused_a_call: bool,
    pub queued_a_one_way_call: bool,
}

#[derive(Debug, Default)]
pub struct Pool {
    pub max: u32,
    pub started: u32,
    pub is_starting_one: bool,
}

impl Process {
    pub fn new(context: ContextId, pid: Pid) -> Self {
        Process {
            context,
            pid,
            threads: BTreeMap::new(),
            idle: Vec::new(),
            todo: Todo::new(),
            nodes: BTreeMap::new(),
            handles: Handles::default(),
            deaths: Links::default(),
            freeze_links: Links::default(),
            frost: Frost::default(),
            label: vec![0],
            wants_spam_warnings: false,
            buffers: Buffers::default(),
            descriptors_in_flight: 0,
            pool: Pool::default(),
        }
    }

    pub fn has_work_for(&self, thread: &Thread) -> bool {
        thread.has_urgent_work || thread.must_return || (thread.is_free() && !self.todo.is_empty())
    }
}

pub const NO_ERROR: ExtendedError = ExtendedError { id: 0, command: abi::BR_OK, param: 0 };

#[derive(Debug, Default)]
pub struct Thread {
    pub has_entered: bool,
    pub has_registered: bool,
    pub is_blocked: bool,
    /// Its next read returns even with nothing to say, as a new thread's first does.
    pub must_return: bool,
    pub has_urgent_work: bool,
    pub has_unread_refusal: bool,
    pub has_unread_no_reply: bool,
    pub todo: Todo,
    /// The calls that it waits for or serves, the innermost last.
    pub stack: Vec<CallId>,
    pub error: ExtendedError,
    /// The process whose calls it waits to see drained.
    pub freezes: Option<ProcessId>,
    /// The argument as its last read left it.
    pub last_result: Option<(u64, abi::WriteRead)>,
}

impl Thread {
    pub fn is_looper(&self) -> bool {
        self.has_entered || self.has_registered
    }

    /// Whether it may take work that is meant for the whole process. It need not be a looper.
    pub fn is_free(&self) -> bool {
        self.stack.is_empty() && self.todo.is_empty()
    }
}

/// What the owner of a node has been told about one kind of reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Told {
    #[default]
    Nothing,
    ToHold,
    Holding,
}

#[derive(Debug, Default)]
pub struct Side {
    /// References that the driver holds: buffers, and a request that awaits its acknowledgement.
    pub local: u32,
    pub told: Told,
}

/// A Binder object.
#[derive(Debug, Default)]
pub struct Node {
    /// None once it has died.
    pub owner: Option<ProcessId>,
    pub object: PtrCookie,
    pub accepts_fds: bool,
    pub wants_labels: bool,
    /// The processes with a handle to it, and how many of those handles are strong.
    pub holders: BTreeSet<ProcessId>,
    pub strong_holders: u32,
    pub strong: Side,
    pub weak: Side,
    pub queued: Option<(Queue, Ticket)>,
    /// Some while a one-way call is out: those that wait behind it.
    pub one_way: Option<VecDeque<Work>>,
}

impl Node {
    pub fn side(&mut self, strength: Strength) -> &mut Side {
        match strength {
            Strength::Strong => &mut self.strong,
            Strength::Weak => &mut self.weak,
        }
    }

    pub fn strong_count(&self) -> u32 {
        self.strong_holders + self.strong.local
    }

    pub fn has_references(&self, strength: Strength) -> bool {
        match strength {
            Strength::Strong => self.strong_count() > 0,
            Strength::Weak => !self.holders.is_empty() || self.weak.local > 0,
        }
    }

    /// Whether the owner should hold this kind of reference. A strong one implies a weak one.
    pub fn is_wanted(&self, strength: Strength) -> bool {
        self.has_references(Strength::Strong) || self.has_references(strength)
    }
}

#[derive(Debug)]
pub struct Reference {
    pub node: NodeId,
    pub strong: u64,
    pub weak: u64,
    pub death: Option<LinkId>,
    pub freeze: Option<LinkId>,
}

impl Reference {
    pub fn count(&mut self, strength: Strength) -> &mut u64 {
        match strength {
            Strength::Strong => &mut self.strong,
            Strength::Weak => &mut self.weak,
        }
    }
}

/// A process's handles. Each new one takes the lowest free number; 0 is for the context manager.
#[derive(Debug, Default)]
pub struct Handles {
    pub references: BTreeMap<Handle, Reference>,
    by_node: FxHashMap<NodeId, Handle>,
    free: BTreeSet<Handle>,
    highest: u32,
}

impl Handles {
    pub fn of(&self, node: NodeId) -> Option<Handle> {
        self.by_node.get(&node).copied()
    }

    pub fn to_node(&self, node: NodeId) -> Option<&Reference> {
        self.references.get(&self.of(node)?)
    }

    /// A weak handle does not serve where a strong one is needed.
    pub fn get(&mut self, handle: Handle, needed: Strength) -> Option<&mut Reference> {
        self.references.get_mut(&handle).filter(|it| needed == Strength::Weak || it.strong > 0)
    }

    pub fn add(&mut self, node: NodeId, is_manager: bool) -> Handle {
        let handle = if is_manager && !self.references.contains_key(&Handle::CONTEXT_MANAGER) {
            Handle::CONTEXT_MANAGER
        } else {
            self.free.pop_first().unwrap_or_else(|| {
                self.highest += 1;
                Handle(self.highest)
            })
        };
        self.by_node.insert(node, handle);
        self.references
            .insert(handle, Reference { node, strong: 0, weak: 0, death: None, freeze: None });
        handle
    }

    pub fn remove(&mut self, handle: Handle) -> Option<Reference> {
        let reference = self.references.remove(&handle)?;
        self.by_node.remove(&reference.node);
        if handle != Handle::CONTEXT_MANAGER {
            self.free.insert(handle);
        }
        Some(reference)
    }
}
