//! Death notices: asked for, sent, acknowledged and cleared, in any order.

use super::ids::{LinkId, ProcessId, Queue, Strength, ThreadId};
use super::links::Stage;
use super::model::Driver;
use super::state::Work;
use binder_ipc::Handle;

impl Driver {
    /// A handle has one link at most; a second request changes nothing.
    pub(super) fn request_death(&mut self, holder: ProcessId, handle: Handle, cookie: u64) {
        let id = LinkId(self.next_id());
        let process = self.process(holder);
        let reference = process.handles.get(handle, Strength::Weak);
        let Some(reference) = reference.filter(|it| it.death.is_none()) else { return };
        reference.death = Some(id);
        let node = reference.node;
        process.deaths.add(id, cookie);
        if self.node(node).owner.is_none() {
            self.announce_death(holder, id);
        }
    }

    pub(super) fn announce_death(&mut self, holder: ProcessId, id: LinkId) {
        let ticket = self.post(Queue::Process(holder), Work::Death(id));
        if let Some(death) = self.process(holder).deaths.get(id) {
            death.stage = Stage::Queued(ticket);
        }
    }

    pub(super) fn clear_death(&mut self, thread: ThreadId, handle: Handle, cookie: u64) {
        let process = self.process(thread.process);
        let Some(reference) = process.handles.get(handle, Strength::Weak) else { return };
        let Some(id) = reference.death else { return };
        let death = process.deaths.get(id).filter(|death| death.cookie == cookie);
        let Some(death) = death else { return };
        reference.death = None;
        death.is_cleared = true;
        if matches!(death.stage, Stage::Quiet) {
            self.confirm_clearing(thread, id, cookie);
        }
    }

    pub(super) fn acknowledge_death(&mut self, thread: ThreadId, cookie: u64) {
        let deaths = &mut self.process(thread.process).deaths;
        let Some((id, death)) = deaths.acknowledge(cookie) else { return };
        if death.is_cleared {
            self.confirm_clearing(thread, id, cookie);
        }
    }

    fn confirm_clearing(&mut self, thread: ThreadId, id: LinkId, cookie: u64) {
        self.forget_death(thread.process, id);
        let is_looper = self.thread(thread).is_looper();
        let queue = if is_looper { Queue::Thread(thread) } else { Queue::Process(thread.process) };
        self.post(queue, Work::DeathCleared(cookie));
    }

    pub(super) fn forget_death(&mut self, holder: ProcessId, id: LinkId) {
        let process = self.process(holder);
        if let Some(ticket) = process.deaths.remove(id) {
            process.todo.remove(&ticket);
        }
    }
}
