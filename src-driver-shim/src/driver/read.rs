//! The read half of `BINDER_WRITE_READ`.

use super::host::Host;
use super::ids::ThreadId;
use super::model::Driver;
use super::output::Output;
use super::state::{Delivery, Kind, Work};
use binder_ipc::abi::{self, TransactionData};
use std::mem::size_of;
use zerocopy::IntoBytes;

/// Work is taken only while the largest single item would fit.
const LARGEST_ITEM: u64 = 4 + size_of::<TransactionData>() as u64 + 8;

#[derive(PartialEq)]
enum Then {
    GoOn,
    /// The program may answer with calls of its own, so nothing may follow.
    Stop,
}

impl Driver {
    /// Adds the thread's work to `output`, within `room` bytes. False if it would have to wait.
    pub(super) fn read(
        &mut self,
        id: ThreadId,
        output: &mut Output,
        room: u64,
        host: &mut impl Host,
    ) -> bool {
        let start = output.0.len();
        loop {
            let process = self.process(id.process);
            let thread = &process.threads[&id.tid];
            if !process.has_work_for(thread) {
                return false;
            }
            let is_free = thread.is_free();
            let must_return = thread.must_return;
            while self.has_next(id, is_free) {
                if output.0.len() as u64 + LARGEST_ITEM > room {
                    return true;
                }
                let Some(work) = self.take_next(id) else { break };
                if self.report(id, work, output, host) == Then::Stop {
                    return true;
                }
            }
            self.thread(id).has_urgent_work = false;
            if output.0.len() > start || must_return {
                return true;
            }
        }
    }

    fn has_next(&mut self, id: ThreadId, is_free: bool) -> bool {
        let process = self.process(id.process);
        !process.threads[&id.tid].todo.is_empty() || (is_free && !process.todo.is_empty())
    }

    fn take_next(&mut self, id: ThreadId) -> Option<Work> {
        let thread = self.thread(id);
        let own = thread.todo.pop_first();
        thread.has_urgent_work &= !thread.todo.is_empty();
        own.or_else(|| self.process(id.process).todo.pop_first()).map(|(_, work)| work)
    }

    fn report(
        &mut self,
        id: ThreadId,
        work: Work,
        output: &mut Output,
        host: &mut impl Host,
    ) -> Then {
        match work {
            Work::Deliver(delivery) => return self.deliver(id, *delivery, output, host),
            Work::Complete(abi::BR_ONEWAY_SPAM_SUSPECT)
                if !self.process(id.process).wants_spam_warnings =>
            {
                output.push(abi::BR_TRANSACTION_COMPLETE, ())
            }
            Work::Complete(code) => output.push(code, ()),
            Work::Frost(link) => {
                if self.read_freeze_notice(id.process, link, output) {
                    return Then::Stop;
                }
            }
            Work::Refusal(code) => {
                self.thread(id).has_unread_refusal = false;
                output.push(code, ());
            }
            Work::NoReply(code) => {
                self.thread(id).has_unread_no_reply = false;
                output.push(code, ());
            }
            Work::Counts(node) => {
                for (code, object) in self.count_notices(node) {
                    output.push(code, object);
                }
            }
            Work::DeathCleared(cookie) => {
                output.push(abi::BR_CLEAR_DEATH_NOTIFICATION_DONE, cookie)
            }
            Work::Death(death) => {
                if let Some(link) = self.process(id.process).deaths.deliver(death) {
                    output.push(abi::BR_DEAD_BINDER, link.cookie);
                    return Then::Stop;
                }
            }
        }
        Then::GoOn
    }

    fn deliver(
        &mut self,
        id: ThreadId,
        mut delivery: Delivery,
        output: &mut Output,
        host: &mut impl Host,
    ) -> Then {
        let mut installed = Vec::new();
        for passed in &delivery.descriptors {
            let Some(fd) = host.install_descriptor(&passed.file) else {
                installed.into_iter().for_each(|(fd, _)| host.close_descriptor(fd));
                let kind = delivery.kind;
                self.discard(id.process, delivery, abi::BR_FAILED_REPLY);
                if kind != Kind::Reply {
                    return Then::GoOn;
                }
                output.push(abi::BR_FAILED_REPLY, ());
                return Then::Stop;
            };
            delivery.image[passed.at..][..4].copy_from_slice(fd.as_bytes());
            installed.push((fd, passed.in_array));
        }
        host.fill(delivery.offset, &delivery.image);
        let process = self.process(id.process);
        process.descriptors_in_flight -= installed.len();
        if let Some(buffer) = process.buffers.get(delivery.offset) {
            buffer.is_delivered = true;
            installed.retain(|&(_, in_array)| in_array);
            buffer.array_fds = installed.into_iter().map(|(fd, _)| fd).collect();
        }
        if let Kind::Call(call_id) = delivery.kind {
            if let Some(call) = self.calls.get_mut(&call_id) {
                call.to = Some(id);
                let caller = call.from;
                delivery.header.sender_pid = caller.map_or(0, |it| self.process(it.process).pid.0);
                self.thread(id).stack.push(call_id);
            }
        }
        match (delivery.kind, delivery.label) {
            (Kind::Reply, _) => output.push(abi::BR_REPLY, delivery.header),
            (_, None) => output.push(abi::BR_TRANSACTION, delivery.header),
            (_, Some(address)) => {
                output.push(abi::BR_TRANSACTION_SEC_CTX, delivery.header);
                output.0.extend_from_slice(address.as_bytes());
            }
        }
        Then::Stop
    }

    /// Whether this read should ask the process for one more looper thread.
    pub(super) fn wants_looper(&mut self, id: ThreadId) -> bool {
        let is_looper = self.thread(id).is_looper();
        let process = self.process(id.process);
        let pool = &mut process.pool;
        let is_wanted = is_looper
            && process.idle.is_empty()
            && !pool.is_starting_one
            && pool.started < pool.max;
        pool.is_starting_one |= is_wanted;
        is_wanted
    }
}
