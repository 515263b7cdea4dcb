//! The driver's tables, and the queues between its threads.

use super::ids::{CallId, ContextId, NodeId, ProcessId, Queue, ThreadId, Ticket};
use super::limits;
use super::state::{Call, Node, Process, Thread, Todo, Work};
use super::traced::Traced;
use binder_ipc::{Pid, Uid};
use rustc_hash::FxHashMap;

#[derive(Debug, Default)]
pub(super) struct Context {
    pub manager: Option<NodeId>,
    /// Outlives the manager: only this uid may be the next one.
    pub manager_uid: Option<Uid>,
}

/// Every id that one of these tables holds names a live entry, except where a field says otherwise.
#[derive(Debug, Default)]
pub struct Driver {
    pub(super) contexts: FxHashMap<ContextId, Context>,
    pub(super) processes: FxHashMap<ProcessId, Process>,
    pub(super) nodes: FxHashMap<NodeId, Node>,
    pub(super) calls: FxHashMap<CallId, Call>,
    last_id: u64,
    pub(super) woken: Vec<ThreadId>,
    /// Threads that wait in `BINDER_FREEZE` for their targets' calls to drain.
    pub(super) freezers: Vec<ThreadId>,
    changed: Vec<ProcessId>,
    pub(super) trace: Option<Vec<Traced>>,
}

impl Driver {
    pub fn open(&mut self, context: ContextId, pid: Pid) -> ProcessId {
        let id = ProcessId(self.next_id());
        self.contexts.entry(context).or_default();
        self.processes.insert(id, Process::new(context, pid));
        id
    }

    /// The security label that its calls carry to the nodes that ask for one.
    pub fn set_label(&mut self, process: ProcessId, label: &[u8]) {
        self.process(process).label = [label, b"\0"].concat();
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
        let threads = || process.threads.values();
        let mut ready =
            threads().filter(|it| !it.is_blocked && process.has_work_for(it)).peekable();
        // Mostly none is ready, and then the loopers need not be looked for.
        ready.peek().is_some()
            && (ready.any(Thread::is_looper) || !threads().any(Thread::is_looper))
    }

    pub fn start_tracing(&mut self) {
        self.trace.get_or_insert_default();
    }

    pub fn stop_tracing(&mut self) {
        self.trace = None;
    }

    pub fn take_trace(&mut self) -> Vec<Traced> {
        self.trace.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// True once every process is released, unless something leaked.
    pub fn is_empty(&self) -> bool {
        self.processes.is_empty() && self.nodes.is_empty() && self.calls.is_empty()
    }

    pub(super) fn note_change(&mut self, process: ProcessId) {
        if self.changed.last() != Some(&process) {
            self.changed.push(process);
        }
    }

    pub(super) fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn process(&mut self, id: ProcessId) -> &mut Process {
        self.processes.get_mut(&id).expect("a released process is referred to nowhere")
    }

    pub(super) fn thread(&mut self, id: ThreadId) -> &mut Thread {
        let threads = &mut self.process(id.process).threads;
        threads.get_mut(&id.tid).expect("a released thread is referred to nowhere")
    }

    pub(super) fn context_of(&mut self, process: ProcessId) -> &mut Context {
        let context = self.process(process).context;
        self.contexts.entry(context).or_default()
    }

    pub(super) fn queue(&mut self, queue: Queue) -> &mut Todo {
        match queue {
            Queue::Process(process) => &mut self.process(process).todo,
            Queue::Thread(thread) => &mut self.thread(thread).todo,
        }
    }

    /// Queues work that can wait until the thread is woken for something else.
    pub(super) fn defer(&mut self, queue: Queue, work: Work) -> Ticket {
        let ticket = Ticket(self.next_id());
        self.queue(queue).insert(ticket, work);
        ticket
    }

    pub(super) fn post(&mut self, queue: Queue, work: Work) -> Ticket {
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
                self.note_change(id.process);
            }
        }
        ticket
    }

    pub(super) fn wake_any(&mut self, process: ProcessId) {
        match self.process(process).idle.pop() {
            Some(tid) => self.woken.push(ThreadId { process, tid }),
            None => self.note_change(process),
        }
    }
}
