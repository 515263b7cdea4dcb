//! A model of the Binder driver. It does no I/O: a [`Host`] stands for the calling thread.

mod buffers;
mod commands;
mod deaths;
mod ioctl;
mod nodes;
mod objects;
mod read;
mod state;
mod teardown;
mod transaction;

use binder_ipc::{Pid, Uid};
use rustc_hash::FxHashMap;
use state::{Call, CallId, Node, NodeId, Process, Queue, Thread, Ticket, Work};
use std::os::fd::{OwnedFd, RawFd};

pub use ioctl::{Outcome, Wait};
pub use transaction::{Ending, Traced};

/// What one open of a device may hold. `docs/shim.md` says what happens at each.
pub mod limits {
    pub const MAPPING: u64 = 4 << 20;
    pub const WRITE: u64 = 16 << 20;
    pub const THREADS: usize = 4096;
    pub const NODES: usize = 1 << 17;
    pub const HANDLES: usize = 1 << 17;
    /// Notices that a thread, or its process, has not read.
    pub const UNREAD: usize = 1 << 18;
    pub const NESTING: usize = 1024;
    /// Descriptors on their way to it.
    pub const DESCRIPTORS: usize = 1024;
}

/// The thread that makes a call, and the process around it.
pub trait Host {
    /// Copies from its memory up to the first bad address, and returns how much that was.
    fn read(&mut self, address: u64, into: &mut [u8]) -> usize;
    /// Copies each part to its memory. False if an address was bad.
    fn write(&mut self, parts: &[(u64, &[u8])]) -> bool;
    /// Writes into its receive buffer.
    fn fill(&mut self, offset: u64, bytes: &[u8]);
    /// The effective uid, now, of the process that opened the device.
    fn euid(&mut self) -> Uid;
    fn is_nonblocking(&mut self) -> bool;
    fn copy_descriptor(&mut self, fd: RawFd) -> Option<OwnedFd>;
    fn install_descriptor(&mut self, file: &OwnedFd) -> Option<RawFd>;
    fn close_descriptor(&mut self, fd: RawFd);
}

/// One device: a context manager and the processes that can reach each other through it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContextId(pub usize);

/// One open of a device, which is what Binder calls a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ThreadId {
    pub process: ProcessId,
    pub tid: Pid,
}

#[derive(Debug, Default)]
struct Context {
    manager: Option<NodeId>,
    /// Outlives the manager: only this uid may be the next one.
    manager_uid: Option<Uid>,
}

/// Every id that one of these tables holds names a live entry, except where a field says otherwise.
#[derive(Debug, Default)]
pub struct Driver {
    contexts: FxHashMap<ContextId, Context>,
    processes: FxHashMap<ProcessId, Process>,
    nodes: FxHashMap<NodeId, Node>,
    calls: FxHashMap<CallId, Call>,
    last_id: u64,
    woken: Vec<ThreadId>,
    changed: Vec<ProcessId>,
    trace: Option<Vec<Traced>>,
}

impl Driver {
    pub fn open(&mut self, context: ContextId, pid: Pid) -> ProcessId {
        let id = ProcessId(self.next_id());
        self.contexts.entry(context).or_default();
        self.processes.insert(id, Process::new(context, pid));
        id
    }

    /// The process has mapped its receive buffer, which it can do once.
    pub fn map(&mut self, process: ProcessId, address: u64, size: u64) {
        self.process(process).buffers.map(address, size.min(limits::MAPPING));
    }

    pub fn unmap(&mut self, process: ProcessId) {
        self.process(process).buffers.unmap();
    }

    /// A blocked thread that [`Driver::resume`] should look at again.
    pub fn next_woken(&mut self) -> Option<ThreadId> {
        self.woken.pop()
    }

    /// A process for which [`Driver::is_readable`] may have a new answer. It may be gone.
    pub fn next_changed(&mut self) -> Option<ProcessId> {
        self.changed.pop()
    }

    /// Whether `poll` should report the descriptor. The kernel answers for the thread that polls;
    /// we cannot see which that is, so we answer for the loopers, or for all if there are none.
    pub fn is_readable(&self, process: ProcessId) -> bool {
        let Some(process) = self.processes.get(&process) else { return false };
        let has_loopers = process.threads.values().any(Thread::is_looper);
        let could_poll = |thread: &&Thread| thread.is_looper() == has_loopers && !thread.is_blocked;
        process.threads.values().filter(could_poll).any(|thread| process.has_work_for(thread))
    }

    pub fn start_tracing(&mut self) {
        self.trace = Some(Vec::new());
    }

    pub fn take_trace(&mut self) -> Vec<Traced> {
        self.trace.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// True once every process is released, unless something leaked.
    pub fn is_empty(&self) -> bool {
        self.processes.is_empty() && self.nodes.is_empty() && self.calls.is_empty()
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    fn process(&mut self, id: ProcessId) -> &mut Process {
        self.processes.get_mut(&id).expect("a released process is referred to nowhere")
    }

    fn thread(&mut self, id: ThreadId) -> &mut Thread {
        let threads = &mut self.process(id.process).threads;
        threads.get_mut(&id.tid).expect("a released thread is referred to nowhere")
    }

    fn context_of(&mut self, process: ProcessId) -> &mut Context {
        let context = self.process(process).context;
        self.contexts.entry(context).or_default()
    }

    fn queue(&mut self, queue: Queue) -> &mut state::Todo {
        match queue {
            Queue::Process(process) => &mut self.process(process).todo,
            Queue::Thread(thread) => &mut self.thread(thread).todo,
        }
    }

    /// Queues work that can wait until the thread is woken for something else.
    fn defer(&mut self, queue: Queue, work: Work) -> Ticket {
        let ticket = Ticket(self.next_id());
        self.queue(queue).insert(ticket, work);
        ticket
    }

    fn post(&mut self, queue: Queue, work: Work) -> Ticket {
        let ticket = self.defer(queue, work);
        match queue {
            Queue::Process(process) => self.wake_any(process),
            Queue::Thread(id) => {
                let thread = self.thread(id);
                thread.has_urgent_work = true;
                if thread.is_blocked {
                    self.process(id.process).idle.retain(|&tid| tid != id.tid);
                    self.woken.push(id);
                }
                self.changed.push(id.process);
            }
        }
        ticket
    }

    fn wake_any(&mut self, process: ProcessId) {
        match self.process(process).idle.pop() {
            Some(tid) => self.woken.push(ThreadId { process, tid }),
            None => self.changed.push(process),
        }
    }
}
