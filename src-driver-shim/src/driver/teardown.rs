//! The end of a thread or a process, and what its peers hear of it.

use super::ids::{NodeId, ProcessId, ThreadId};
use super::model::Driver;
use super::state::{Delivery, Kind, Work};
use binder_ipc::abi;

impl Driver {
    /// The last descriptor and the mapping of this open are gone.
    pub fn release(&mut self, id: ProcessId) {
        let manager = self.context_of(id).manager;
        if manager.is_some_and(|node| self.node(node).owner == Some(id)) {
            self.context_of(id).manager = None;
        }
        // The references in its buffers go with its handles, after its deaths are announced.
        self.process(id).buffers = Default::default();
        while let Some(&tid) = self.process(id).threads.keys().next() {
            self.release_thread(ThreadId { process: id, tid });
        }
        while let Some((_, work)) = self.process(id).todo.pop_first() {
            self.abandon(id, work);
        }
        while let Some((_, node)) = self.process(id).nodes.pop_first() {
            self.bury(node);
        }
        while let Some(&handle) = self.process(id).handles.references.keys().next() {
            self.drop_handle(id, handle);
        }
        self.processes.remove(&id);
        self.wake_freezers();
        self.woken.retain(|thread| thread.process != id);
    }

    /// The thread has said that it leaves, or was killed while it waited.
    pub fn release_thread(&mut self, id: ThreadId) {
        self.unblock(id);
        self.abandon_freezing(id);
        self.wake_freezers();
        let stack = std::mem::take(&mut self.thread(id).stack);
        let mut awaits_reply = false;
        for call_id in stack.into_iter().rev() {
            let Some(call) = self.calls.get_mut(&call_id) else { continue };
            if call.from == Some(id) {
                call.from = None;
                awaits_reply = true;
                continue;
            }
            call.to = None;
            // Under a call of our own, this one fails when that one ends.
            if !std::mem::take(&mut awaits_reply) {
                self.fail_call(call_id, abi::BR_DEAD_REPLY, None);
            }
        }
        while let Some((_, work)) = self.thread(id).todo.pop_first() {
            self.abandon(id.process, work);
        }
        self.process(id.process).threads.remove(&id.tid);
        self.woken.retain(|&thread| thread != id);
        if !self.process(id.process).todo.is_empty() {
            self.wake_any(id.process);
        }
    }

    fn abandon(&mut self, process: ProcessId, work: Work) {
        match work {
            Work::Deliver(delivery) => self.discard(process, *delivery, abi::BR_DEAD_REPLY),
            Work::Counts(node) => self.node(node).queued = None,
            _ => {}
        }
    }

    /// Undoes a delivery that `process` will never read. A caller that waits for it gets `code`.
    pub(super) fn discard(&mut self, process: ProcessId, delivery: Delivery, code: u32) {
        self.process(process).descriptors_in_flight -= delivery.descriptors.len();
        if let Kind::Call(call) = delivery.kind {
            self.fail_call(call, code, None);
        }
        self.free_buffer(process, delivery.offset);
    }

    fn bury(&mut self, id: NodeId) {
        self.unqueue(id);
        let node = self.node(id);
        node.owner = None;
        node.one_way = None;
        node.strong.local = 0;
        node.weak.local = 0;
        if node.holders.is_empty() {
            return self.remove_node(id);
        }
        for holder in node.holders.clone() {
            let reference = self.process(holder).handles.to_node(id);
            if let Some(death) = reference.and_then(|it| it.death) {
                self.announce_death(holder, death);
            }
        }
    }
}
