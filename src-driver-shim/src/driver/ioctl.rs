//! The ioctls, and the blocking and waking of a thread in `BINDER_WRITE_READ`.

use super::freezing::{Freezing, FrozenStatus};
use super::host::{load, store, Host};
use super::ids::{ProcessId, Strength, ThreadId};
use super::limits;
use super::model::Driver;
use super::output::Output;
use super::state::{Thread, Told, NO_ERROR};
use binder_ipc::abi::{self, FlatObject, NodeDebugInfo, NodeInfoForRef, WriteRead};
use binder_ipc::Handle;
use nix::errno::Errno;
use std::ops::Bound;
use std::time::Duration;
use zerocopy::IntoBytes;

#[derive(Debug)]
#[must_use]
pub enum Outcome {
    Done(nix::Result<()>),
    /// The thread waits. Give this to [`Driver::resume`] or [`Driver::interrupt`].
    Blocked(Wait),
}

/// An ioctl that cannot end yet.
#[derive(Debug)]
pub struct Wait(Task);

#[derive(Debug)]
enum Task {
    Read(Reading),
    Freeze(ThreadId, Freezing),
}

impl Wait {
    /// How long after it first blocked the ioctl must be given to [`Driver::cut_short`].
    pub fn timeout(&self) -> Option<Duration> {
        match &self.0 {
            Task::Read(_) => None,
            Task::Freeze(_, freezing) => Some(freezing.timeout),
        }
    }
}

/// A `BINDER_WRITE_READ` whose write is done.
#[derive(Debug)]
struct Reading {
    thread: ThreadId,
    address: u64,
    argument: WriteRead,
}

impl Driver {
    /// The thread must not be blocked already.
    pub fn ioctl(
        &mut self,
        id: ThreadId,
        request: u32,
        address: u64,
        host: &mut impl Host,
    ) -> Outcome {
        let threads = &mut self.process(id.process).threads;
        if threads.len() >= limits::THREADS && !threads.contains_key(&id.tid) {
            return Outcome::Done(Err(Errno::ENOMEM));
        }
        let new = || Thread { must_return: true, error: NO_ERROR, ..Thread::default() };
        threads.entry(id.tid).or_insert_with(new);
        self.note_change(id.process);
        let result = match request {
            abi::BINDER_WRITE_READ => match load(host, address) {
                Some(argument) => {
                    return self.write_read(Reading { thread: id, address, argument }, host)
                }
                None => Err(Errno::EFAULT),
            },
            abi::BINDER_FREEZE => {
                let info = load(host, address).ok_or(Errno::EFAULT);
                match info.and_then(|info| self.begin_freezing(info)) {
                    Ok(freezing) => return self.freeze(id, freezing),
                    Err(errno) => Err(errno),
                }
            }
            abi::BINDER_THREAD_EXIT => {
                self.release_thread(id);
                return Outcome::Done(Ok(()));
            }
            _ => self.control(id, request, address, host),
        };
        self.done(id, result)
    }

    fn done(&mut self, id: ThreadId, result: nix::Result<()>) -> Outcome {
        self.thread(id).must_return = false;
        Outcome::Done(result)
    }

    fn freeze(&mut self, id: ThreadId, mut freezing: Freezing) -> Outcome {
        self.freezers.retain(|&other| other != id);
        match self.go_on_freezing(id, &mut freezing) {
            Some(result) => self.done(id, result),
            None => Outcome::Blocked(Wait(Task::Freeze(id, freezing))),
        }
    }

    fn control(
        &mut self,
        id: ThreadId,
        request: u32,
        address: u64,
        host: &mut impl Host,
    ) -> nix::Result<()> {
        match request {
            abi::BINDER_VERSION => {
                store(host, address, abi::PROTOCOL_VERSION).map_err(|_| Errno::EINVAL)
            }
            abi::BINDER_SET_MAX_THREADS => {
                self.process(id.process).pool.max = load(host, address).ok_or(Errno::EINVAL)?;
                Ok(())
            }
            abi::BINDER_SET_CONTEXT_MGR => {
                self.set_manager(id.process, FlatObject::default(), host)
            }
            abi::BINDER_SET_CONTEXT_MGR_EXT => {
                self.set_manager(id.process, load(host, address).ok_or(Errno::EINVAL)?, host)
            }
            abi::BINDER_GET_NODE_INFO_FOR_REF => {
                let info = self.node_info(id.process, load(host, address).ok_or(Errno::EFAULT)?)?;
                store(host, address, info)
            }
            abi::BINDER_GET_NODE_DEBUG_INFO => {
                let after: NodeDebugInfo = load(host, address).ok_or(Errno::EFAULT)?;
                store(host, address, self.node_after(id.process, after.ptr))
            }
            abi::BINDER_GET_EXTENDED_ERROR => {
                store(host, address, std::mem::replace(&mut self.thread(id).error, NO_ERROR))
            }
            abi::BINDER_GET_FROZEN_INFO => {
                let asked: FrozenStatus = load(host, address).ok_or(Errno::EFAULT)?;
                store(host, address, self.frozen_status(asked.pid)?)
            }
            abi::BINDER_ENABLE_ONEWAY_SPAM_DETECTION => {
                let enable: u32 = load(host, address).ok_or(Errno::EFAULT)?;
                self.process(id.process).wants_spam_warnings = enable != 0;
                Ok(())
            }
            _ => Err(Errno::EINVAL),
        }
    }

    fn set_manager(
        &mut self,
        process: ProcessId,
        flat: FlatObject,
        host: &mut impl Host,
    ) -> nix::Result<()> {
        let context = self.context_of(process);
        let uid = host.euid();
        if context.manager.is_some() {
            return Err(Errno::EBUSY);
        }
        if *context.manager_uid.get_or_insert(uid) != uid {
            return Err(Errno::EPERM);
        }
        let id = self.node_for(process, &flat)?;
        for strength in [Strength::Strong, Strength::Weak] {
            let side = self.node(id).side(strength);
            side.local += 1;
            if side.told == Told::Nothing {
                side.told = Told::Holding;
            }
        }
        self.context_of(process).manager = Some(id);
        Ok(())
    }

    fn node_info(&mut self, asker: ProcessId, ask: NodeInfoForRef) -> nix::Result<NodeInfoForRef> {
        if ask != (NodeInfoForRef { handle: ask.handle, ..NodeInfoForRef::default() }) {
            return Err(Errno::EINVAL);
        }
        let manager = self.context_of(asker).manager;
        if manager.and_then(|node| self.node(node).owner) != Some(asker) {
            return Err(Errno::EPERM);
        }
        let reference = self.process(asker).handles.get(Handle(ask.handle), Strength::Strong);
        let id = reference.ok_or(Errno::EINVAL)?.node;
        let node = self.node(id);
        Ok(NodeInfoForRef { strong_count: node.strong_count(), weak_count: node.weak.local, ..ask })
    }

    fn node_after(&mut self, owner: ProcessId, ptr: u64) -> NodeDebugInfo {
        let mut later = self.process(owner).nodes.range((Bound::Excluded(ptr), Bound::Unbounded));
        let Some((_, &id)) = later.next() else { return NodeDebugInfo::default() };
        let node = self.node(id);
        NodeDebugInfo {
            ptr: node.object.ptr,
            cookie: node.object.cookie,
            has_strong_ref: (node.strong.told != Told::Nothing).into(),
            has_weak_ref: (node.weak.told != Told::Nothing).into(),
        }
    }

    fn write_read(&mut self, mut wait: Reading, host: &mut impl Host) -> Outcome {
        // A signal can race with our answer and restart a call that has finished. It comes back
        // with the argument as we left it, and its results are already in place.
        if self.thread(wait.thread).last_result.take() == Some((wait.address, wait.argument)) {
            return self.done(wait.thread, Ok(()));
        }
        self.wake_freezers();
        if let Err(errno) = self.write(wait.thread, &mut wait.argument, host) {
            wait.argument.read_consumed = 0;
            return self.finish(wait, &[], Err(errno), host);
        }
        if wait.argument.read_size == 0 {
            return self.finish(wait, &[], Ok(()), host);
        }
        match self.go_on_reading(wait, host) {
            Outcome::Blocked(wait) => self.end_if_nonblocking(wait, host),
            outcome => outcome,
        }
    }

    pub fn end_if_nonblocking(&mut self, wait: Wait, host: &mut impl Host) -> Outcome {
        match wait.0 {
            Task::Read(reading) if host.is_nonblocking() => {
                self.unblock(reading.thread);
                self.finish(reading, &[], Err(Errno::EAGAIN), host)
            }
            task => Outcome::Blocked(Wait(task)),
        }
    }

    /// Ends the ioctl if it now can.
    pub fn resume(&mut self, wait: Wait, host: &mut impl Host) -> Outcome {
        match wait.0 {
            Task::Read(reading) => self.go_on_reading(reading, host),
            Task::Freeze(id, freezing) => self.freeze(id, freezing),
        }
    }

    fn go_on_reading(&mut self, mut wait: Reading, host: &mut impl Host) -> Outcome {
        self.wake_freezers();
        let id = wait.thread;
        self.unblock(id);
        let mut output = Output::default();
        let is_first = wait.argument.read_consumed == 0;
        if is_first {
            output.push(abi::BR_NOOP, ());
        }
        let room = wait.argument.read_size.saturating_sub(wait.argument.read_consumed);
        if !self.read(id, &mut output, room, host) {
            let thread = self.thread(id);
            thread.is_blocked = true;
            if thread.is_free() {
                self.process(id.process).idle.push(id.tid);
            }
            return Outcome::Blocked(Wait(Task::Read(wait)));
        }
        if is_first && self.wants_looper(id) {
            output.0[..4].copy_from_slice(abi::BR_SPAWN_LOOPER.as_bytes());
        }
        if !self.process(id.process).todo.is_empty() {
            self.wake_any(id.process);
        }
        wait.argument.read_consumed += output.0.len() as u64;
        if output.0.len() > 4 {
            self.thread(id).last_result = Some((wait.address, wait.argument));
        }
        self.finish(wait, &output.0, Ok(()), host)
    }

    /// Ends a wait now: a read as if it had been woken for no reason, a freeze as out of time.
    pub fn cut_short(&mut self, mut wait: Wait, host: &mut impl Host) -> Outcome {
        match &mut wait.0 {
            Task::Read(reading) => self.thread(reading.thread).must_return = true,
            Task::Freeze(_, freezing) => freezing.timeout = Duration::ZERO,
        }
        self.resume(wait, host)
    }

    /// A signal ends the wait. A reader learns how much of its write was done.
    pub fn interrupt(&mut self, wait: Wait, host: &mut impl Host) -> Outcome {
        match wait.0 {
            Task::Read(reading) => {
                self.unblock(reading.thread);
                self.finish(reading, &[], Err(Errno::EINTR), host)
            }
            Task::Freeze(id, _) => {
                self.abandon_freezing(id);
                self.done(id, Err(Errno::EINTR))
            }
        }
    }

    pub(super) fn unblock(&mut self, id: ThreadId) {
        if std::mem::take(&mut self.thread(id).is_blocked) {
            self.process(id.process).idle.retain(|&tid| tid != id.tid);
            self.note_change(id.process);
        }
    }

    fn finish(
        &mut self,
        wait: Reading,
        output: &[u8],
        result: nix::Result<()>,
        host: &mut impl Host,
    ) -> Outcome {
        let WriteRead { read_buffer, read_consumed, .. } = wait.argument;
        let start = read_buffer.wrapping_add(read_consumed - output.len() as u64);
        let argument = (wait.address, wait.argument.as_bytes());
        let mut result = result;
        if !host.write(&[(start, output), argument]) {
            // Even with a bad read buffer, the caller must learn how much of its write was done.
            let read_consumed = read_consumed - output.len() as u64;
            let _ = store(host, wait.address, WriteRead { read_consumed, ..wait.argument });
            result = Err(Errno::EFAULT);
        }
        self.done(wait.thread, result)
    }
}
