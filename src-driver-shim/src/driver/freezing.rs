//! Freezing a process: it takes no more two-way calls. Stopping its threads is the caller's affair.

use super::ids::{ProcessId, ThreadId};
use super::model::Driver;
use super::state::{Frost, Kind, Work};
use binder_ipc::Pid;
use nix::errno::Errno;
use std::time::Duration;
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// `binder_freeze_info`
#[derive(FromBytes, IntoBytes)]
#[repr(C)]
pub struct FreezeInfo {
    pid: i32,
    enable: u32,
    timeout_ms: u32,
}

/// `binder_frozen_status_info`
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct FrozenStatus {
    pub pid: i32,
    sync_recv: u32,
    async_recv: u32,
}

/// A `BINDER_FREEZE` under way.
#[derive(Debug)]
pub struct Freezing {
    /// The opens that are still to freeze, the next one last.
    targets: Vec<ProcessId>,
    pub timeout: Duration,
}

impl Driver {
    /// Every open of `pid`, on any device, the oldest first.
    fn opens_of(&self, pid: Pid) -> nix::Result<Vec<ProcessId>> {
        let own = self.processes.iter().filter(|(_, process)| process.pid == pid);
        let mut opens = Vec::from_iter(own.map(|(&id, _)| id));
        opens.sort_unstable();
        (!opens.is_empty()).then_some(opens).ok_or(Errno::EINVAL)
    }

    /// Thawing is done at once, and leaves nothing to freeze.
    pub(super) fn begin_freezing(&mut self, info: FreezeInfo) -> nix::Result<Freezing> {
        let mut targets = self.opens_of(Pid(info.pid))?;
        if info.enable == 0 {
            while let Some(target) = targets.pop() {
                self.process(target).frost = Frost::default();
                self.announce_frost(target, false);
            }
        }
        Ok(Freezing { targets, timeout: Duration::from_millis(info.timeout_ms.into()) })
    }

    /// None if `thread` has to wait for calls to drain, which it does only while there is time.
    pub(super) fn go_on_freezing(
        &mut self,
        thread: ThreadId,
        freezing: &mut Freezing,
    ) -> Option<nix::Result<()>> {
        while let Some(&target) = freezing.targets.last() {
            let is_new = self.thread(thread).freezes.take() != Some(target);
            if let Some(process) = self.processes.get_mut(&target) {
                if is_new {
                    process.frost = Frost { is_frozen: true, ..Frost::default() };
                }
                if !freezing.timeout.is_zero() && self.has_work_to_drain(target) {
                    self.thread(thread).freezes = Some(target);
                    self.freezers.push(thread);
                    return None;
                }
                if self.is_busy(target) {
                    self.process(target).frost.is_frozen = false;
                    return Some(Err(Errno::EAGAIN));
                }
                self.announce_frost(target, true);
            }
            freezing.targets.pop();
        }
        Some(Ok(()))
    }

    /// For a thread that was interrupted or killed while it waited.
    pub(super) fn abandon_freezing(&mut self, thread: ThreadId) {
        let target = self.thread(thread).freezes.take();
        if let Some(process) = target.and_then(|it| self.processes.get_mut(&it)) {
            process.frost.is_frozen = false;
        }
        self.freezers.retain(|&other| other != thread);
    }

    /// To be called whenever a transaction may have ended.
    pub(super) fn wake_freezers(&mut self) {
        self.woken.append(&mut self.freezers);
    }

    /// Whether it has a transaction that it has not read, or a call that it has not answered.
    fn has_work_to_drain(&self, id: ProcessId) -> bool {
        let process = &self.processes[&id];
        let own_work = process.threads.values().flat_map(|thread| thread.todo.values());
        let mut work = own_work.chain(process.todo.values());
        let mut held_back = process.nodes.values().filter_map(|it| self.nodes[it].one_way.as_ref());
        let mut servers = self.calls.values().filter_map(|call| call.to);
        work.any(|work| matches!(work, Work::Deliver(_)))
            || held_back.any(|waiting| !waiting.is_empty())
            || servers.any(|server| server.process == id)
    }

    /// Whether it has work to drain, or awaits a reply.
    fn is_busy(&self, id: ProcessId) -> bool {
        let mut threads = self.processes[&id].threads.values();
        threads.any(|thread| !thread.stack.is_empty()) || self.has_work_to_drain(id)
    }

    pub(super) fn frozen_status(&self, pid: i32) -> nix::Result<FrozenStatus> {
        let mut status = FrozenStatus { pid, sync_recv: 0, async_recv: 0 };
        for id in self.opens_of(Pid(pid))? {
            let frost = &self.processes[&id].frost;
            status.sync_recv |= u32::from(frost.refused_a_call) | u32::from(self.is_busy(id)) << 1;
            status.async_recv |= u32::from(frost.queued_a_one_way_call);
        }
        Ok(status)
    }

    /// Notes a transaction that is on its way to `to`, and says whether that is frozen.
    pub(super) fn meets_frost(&mut self, to: ProcessId, kind: Kind) -> bool {
        let frost = &mut self.process(to).frost;
        match kind {
            Kind::OneWay => frost.queued_a_one_way_call |= frost.is_frozen,
            _ => frost.refused_a_call |= frost.is_frozen,
        }
        frost.is_frozen
    }
}
