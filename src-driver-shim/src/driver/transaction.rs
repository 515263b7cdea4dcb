//! Sending calls and replies: who gets them, and who hears when they fail.

use super::host::Host;
use super::ids::{CallId, NodeId, ProcessId, Queue, Strength, ThreadId};
use super::limits;
use super::model::Driver;
use super::objects::{Outgoing, Route};
use super::state::{Call, Delivery, Kind, Node, Work, NO_ERROR};
use binder_ipc::abi::{self, ExtendedError};
use binder_ipc::Handle;
use nix::errno::Errno;
use std::collections::VecDeque;

/// A `BR_` code, and the reason that `BINDER_GET_EXTENDED_ERROR` gives.
#[derive(Clone, Copy, Debug)]
struct Failure(u32, Errno);

impl From<Errno> for Failure {
    fn from(errno: Errno) -> Self {
        let is_dead = errno == Errno::ESRCH;
        Failure(if is_dead { abi::BR_DEAD_REPLY } else { abi::BR_FAILED_REPLY }, errno)
    }
}

impl Failure {
    fn extended(self, id: u64) -> ExtendedError {
        ExtendedError { id: id as u32, command: self.0, param: -(self.1 as i32) }
    }
}

impl Driver {
    pub(super) fn transact(&mut self, from: ThreadId, outgoing: &Outgoing, host: &mut impl Host) {
        let id = CallId(self.next_id());
        self.thread(from).error = ExtendedError { id: id.0 as u32, ..NO_ERROR };
        let target = self.target(from.process, Handle(outgoing.header.target as u32));
        self.trace_sent(id, from.process, target.ok(), outgoing.header, host);
        let sent = target.and_then(|to| self.send(id, from, to, outgoing, host));
        if let Err(failure) = sent {
            self.thread(from).error = failure.extended(id.0);
            self.refuse(from, failure.0);
            self.trace_failure(id, failure.0, Some(failure.1));
        }
    }

    fn target(&mut self, from: ProcessId, handle: Handle) -> Result<(NodeId, ProcessId), Failure> {
        let dead = Failure(abi::BR_DEAD_REPLY, Errno::EINVAL);
        let is_manager = handle == Handle::CONTEXT_MANAGER;
        let node = if is_manager {
            self.context_of(from).manager.ok_or(dead)?
        } else {
            self.process(from).handles.get(handle, Strength::Strong).ok_or(Errno::EINVAL)?.node
        };
        let owner = self.node(node).owner.ok_or(dead)?;
        if is_manager && self.processes[&owner].pid == self.processes[&from].pid {
            return Err(Errno::EINVAL.into());
        }
        Ok((node, owner))
    }

    fn send(
        &mut self,
        id: CallId,
        from: ThreadId,
        (node, to): (NodeId, ProcessId),
        outgoing: &Outgoing,
        host: &mut impl Host,
    ) -> Result<(), Failure> {
        let is_one_way = outgoing.header.flags & abi::TF_ONE_WAY != 0;
        let kind = if is_one_way { Kind::OneWay } else { Kind::Call(id) };
        let waiting = if is_one_way { None } else { self.waiting_thread(from, to)? };
        let &mut Node { accepts_fds, wants_labels, .. } = self.node(node);
        let route = Route { from, to, accepts_fds, wants_label: wants_labels };
        let mut delivery = self.prepare(kind, route, outgoing, host)?;
        self.trace_carried(to, &delivery);
        let target = self.node(node);
        target.strong.local += 1;
        delivery.header.target = target.object.ptr;
        delivery.header.cookie = target.object.cookie;
        if let Some(buffer) = self.process(to).buffers.get(delivery.offset) {
            buffer.target = Some(node);
        }
        let is_frozen = self.meets_frost(to, kind);
        if is_one_way {
            let completion = match (is_frozen, delivery.is_spam) {
                (true, _) => abi::BR_TRANSACTION_PENDING_FROZEN,
                (_, true) => abi::BR_ONEWAY_SPAM_SUSPECT,
                _ => abi::BR_TRANSACTION_COMPLETE,
            };
            self.post(Queue::Thread(from), Work::Complete(completion));
            self.trace_queued(id);
            self.send_one_way(node, to, delivery);
        } else if is_frozen {
            self.discard(to, *delivery, abi::BR_FROZEN_REPLY);
            return Err(Failure(abi::BR_FROZEN_REPLY, Errno::from_raw(0)));
        } else {
            // Deferred, so that the caller sleeps through to its reply.
            self.defer(Queue::Thread(from), Work::Complete(abi::BR_TRANSACTION_COMPLETE));
            let stack = &mut self.thread(from).stack;
            let parent = stack.last().copied();
            stack.push(id);
            let accepts_fds = outgoing.header.flags & abi::TF_ACCEPT_FDS != 0;
            let code = outgoing.header.code;
            let call = Call { from: Some(from), to: None, parent, accepts_fds, code, node };
            self.calls.insert(id, call);
            self.dispatch(to, waiting, delivery);
        }
        Ok(())
    }

    fn send_one_way(&mut self, node: NodeId, to: ProcessId, delivery: Box<Delivery>) {
        let is_update = delivery.header.flags & abi::TF_UPDATE_TXN != 0;
        let may_replace = is_update && self.process(to).frost.is_frozen;
        let Some(waiting) = &mut self.node(node).one_way else {
            self.node(node).one_way = Some(VecDeque::new());
            return self.dispatch(to, None, delivery);
        };
        let purpose = |it: &Delivery| (it.sender, it.header.code, it.header.flags);
        let is_outdated =
            |work: &Work| matches!(work, Work::Deliver(old) if purpose(old) == purpose(&delivery));
        let index = if may_replace { waiting.iter().position(is_outdated) } else { None };
        let outdated = index.and_then(|index| waiting.remove(index));
        waiting.push_back(Work::Deliver(delivery));
        if let Some(Work::Deliver(old)) = outdated {
            // It was not the call that is out, so freeing it must not let the next one through.
            if let Some(buffer) = self.process(to).buffers.get(old.offset) {
                buffer.target = None;
            }
            self.drop_local(node, Strength::Strong);
            self.discard(to, *old, abi::BR_FAILED_REPLY);
        }
    }

    /// The thread of `to` that waits further up this chain of calls, and so must serve this one.
    fn waiting_thread(&mut self, from: ThreadId, to: ProcessId) -> nix::Result<Option<ThreadId>> {
        let thread = self.thread(from);
        if matches!(thread.todo.first_key_value(), Some((_, Work::Deliver(_)))) {
            return Err(Errno::EPROTO);
        }
        if thread.stack.len() >= limits::NESTING {
            return Err(Errno::ENOMEM);
        }
        let innermost = thread.stack.last().copied().and_then(|id| self.calls.get(&id));
        if innermost.is_some_and(|call| call.to != Some(from)) {
            return Err(Errno::EPROTO);
        }
        let chain = std::iter::successors(innermost, |call| self.calls.get(&call.parent?));
        Ok(chain.filter_map(|call| call.from).find(|thread| thread.process == to))
    }

    fn dispatch(&mut self, to: ProcessId, thread: Option<ThreadId>, delivery: Box<Delivery>) {
        let idle = self.process(to).idle.last().map(|&tid| ThreadId { process: to, tid });
        let queue = thread.or(idle).map_or(Queue::Process(to), Queue::Thread);
        self.post(queue, Work::Deliver(delivery));
    }

    pub(super) fn reply(&mut self, from: ThreadId, outgoing: &Outgoing, host: &mut impl Host) {
        let serial = self.next_id();
        self.thread(from).error = ExtendedError { id: serial as u32, ..NO_ERROR };
        let (id, caller, accepts_fds) = match self.take_served_call(from) {
            Ok(call) => call,
            Err(errno) => {
                self.thread(from).error = Failure::from(errno).extended(serial);
                return self.refuse(from, abi::BR_FAILED_REPLY);
            }
        };
        // A reply that cannot be sent is the caller's loss: its sender hears of a success.
        let Some(caller) = caller else {
            self.refuse(from, abi::BR_TRANSACTION_COMPLETE);
            return self.fail_call(id, abi::BR_DEAD_REPLY, None);
        };
        let route = Route { from, to: caller.process, accepts_fds, wants_label: false };
        match self.prepare(Kind::Reply, route, outgoing, host) {
            Ok(delivery) => {
                self.trace_reply(id, caller.process, &delivery);
                self.calls.remove(&id);
                self.thread(caller).stack.pop();
                self.post(Queue::Thread(from), Work::Complete(abi::BR_TRANSACTION_COMPLETE));
                self.post(Queue::Thread(caller), Work::Deliver(delivery));
            }
            Err(errno) => {
                let failure = Failure::from(errno);
                self.thread(caller).error = failure.extended(serial);
                self.refuse(from, abi::BR_TRANSACTION_COMPLETE);
                self.fail_call(id, failure.0, Some(errno));
            }
        }
    }

    /// Takes the innermost call off `server`'s stack, with its caller and whether that takes fds.
    fn take_served_call(
        &mut self,
        server: ThreadId,
    ) -> nix::Result<(CallId, Option<ThreadId>, bool)> {
        let id = *self.thread(server).stack.last().ok_or(Errno::EPROTO)?;
        let call = self.calls.get(&id).filter(|call| call.to == Some(server));
        let &Call { from, accepts_fds, .. } = call.ok_or(Errno::EPROTO)?;
        self.thread(server).stack.pop();
        if from.is_some_and(|caller| self.thread(caller).stack.last() != Some(&id)) {
            self.fail_call(id, abi::BR_FAILED_REPLY, Some(Errno::EPROTO));
            return Err(Errno::EPROTO);
        }
        Ok((id, from, accepts_fds))
    }

    fn refuse(&mut self, thread: ThreadId, code: u32) {
        self.thread(thread).has_unread_refusal = true;
        self.post(Queue::Thread(thread), Work::Refusal(code));
    }

    /// Ends a call without a reply. If its caller has gone, whoever waited for that caller hears.
    pub(super) fn fail_call(&mut self, id: CallId, code: u32, errno: Option<Errno>) {
        let mut next = Some(id);
        while let Some((id, call)) = next.and_then(|id| self.calls.remove_entry(&id)) {
            self.trace_failure(id, code, errno);
            for thread in call.from.iter().chain(&call.to) {
                self.thread(*thread).stack.retain(|&other| other != id);
            }
            if let Some(caller) = call.from {
                if !std::mem::replace(&mut self.thread(caller).has_unread_no_reply, true) {
                    self.post(Queue::Thread(caller), Work::NoReply(code));
                }
                return;
            }
            next = call.parent;
        }
    }
}
