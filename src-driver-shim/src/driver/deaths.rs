//! Death notices: asked for, sent, acknowledged and cleared, in any order.

use super::state::{DeathId, Queue, Strength, Ticket, Work};
use super::{Driver, ProcessId, ThreadId};
use binder_ipc::Handle;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug)]
enum Stage {
    /// Not sent yet, or sent and acknowledged.
    Quiet,
    Queued(Ticket),
    Unacknowledged,
}

#[derive(Debug)]
struct Death {
    cookie: u64,
    stage: Stage,
    /// Cleared while its notice was out: the clearing is confirmed after the acknowledgement.
    is_cleared: bool,
}

#[derive(Debug, Default)]
pub struct Deaths {
    links: FxHashMap<DeathId, Death>,
    unacknowledged: BTreeSet<(u64, DeathId)>,
}

impl Deaths {
    pub fn len(&self) -> usize {
        self.links.len()
    }

    /// Notes that the notice has been read, and returns its cookie.
    pub fn deliver(&mut self, id: DeathId) -> Option<u64> {
        let death = self.links.get_mut(&id)?;
        death.stage = Stage::Unacknowledged;
        self.unacknowledged.insert((death.cookie, id));
        Some(death.cookie)
    }
}

impl Driver {
    /// A handle has one link at most; a second request changes nothing.
    pub(super) fn request_death(&mut self, holder: ProcessId, handle: Handle, cookie: u64) {
        let id = DeathId(self.next_id());
        let process = self.process(holder);
        let reference = process.handles.get(handle, Strength::Weak);
        let Some(reference) = reference.filter(|it| it.death.is_none()) else { return };
        reference.death = Some(id);
        let node = reference.node;
        process.deaths.links.insert(id, Death { cookie, stage: Stage::Quiet, is_cleared: false });
        if self.node(node).owner.is_none() {
            self.announce_death(holder, id);
        }
    }

    pub(super) fn announce_death(&mut self, holder: ProcessId, id: DeathId) {
        let ticket = self.post(Queue::Process(holder), Work::Death(id));
        if let Some(death) = self.process(holder).deaths.links.get_mut(&id) {
            death.stage = Stage::Queued(ticket);
        }
    }

    pub(super) fn clear_death(&mut self, thread: ThreadId, handle: Handle, cookie: u64) {
        let process = self.process(thread.process);
        let Some(reference) = process.handles.get(handle, Strength::Weak) else { return };
        let Some(id) = reference.death else { return };
        let death = process.deaths.links.get_mut(&id).filter(|death| death.cookie == cookie);
        let Some(death) = death else { return };
        reference.death = None;
        death.is_cleared = true;
        if matches!(death.stage, Stage::Quiet) {
            self.confirm_clearing(thread, id, cookie);
        }
    }

    pub(super) fn acknowledge_death(&mut self, thread: ThreadId, cookie: u64) {
        let deaths = &mut self.process(thread.process).deaths;
        let with_cookie = (cookie, DeathId(0))..=(cookie, DeathId(u64::MAX));
        let Some(&(_, id)) = deaths.unacknowledged.range(with_cookie).next() else { return };
        deaths.unacknowledged.remove(&(cookie, id));
        let Some(death) = deaths.links.get_mut(&id) else { return };
        death.stage = Stage::Quiet;
        if death.is_cleared {
            self.confirm_clearing(thread, id, cookie);
        }
    }

    fn confirm_clearing(&mut self, thread: ThreadId, id: DeathId, cookie: u64) {
        self.forget_death(thread.process, id);
        let is_looper = self.thread(thread).is_looper();
        let queue = if is_looper { Queue::Thread(thread) } else { Queue::Process(thread.process) };
        self.post(queue, Work::DeathCleared(cookie));
    }

    pub(super) fn forget_death(&mut self, holder: ProcessId, id: DeathId) {
        let process = self.process(holder);
        let Some(death) = process.deaths.links.remove(&id) else { return };
        process.deaths.unacknowledged.remove(&(death.cookie, id));
        if let Stage::Queued(ticket) = death.stage {
            process.todo.remove(&ticket);
        }
    }
}
