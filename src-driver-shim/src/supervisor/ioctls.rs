//! Takes an ioctl to the driver, and its outcome back to the thread, at once or later.

use super::call::{Call, Program};
use super::caller::Caller;
use super::open::Open;
use super::parked::{Overdue, Parked};
use super::state::Supervisor;
use crate::driver::{Driver, Outcome, ProcessId, ThreadId, Wait};
use crate::sys::{Answer, FileId, FileIdentity};
use binder_ipc::Pid;
use std::os::fd::RawFd;
use std::rc::Rc;
use std::time::Instant;

/// A thread that got a descriptor looks as if it had a signal, so its read must not be parked.
fn unless_disturbed(driver: &mut Driver, outcome: Outcome, caller: &mut Caller) -> Outcome {
    match outcome {
        Outcome::Blocked(wait) if caller.was_disturbed && wait.timeout().is_none() => {
            driver.cut_short(wait, caller)
        }
        outcome => outcome,
    }
}

impl Supervisor {
    /// The open device, its caller, and whether finding out gave the thread a descriptor.
    fn identify(
        &mut self,
        call: &Call,
        fd: RawFd,
    ) -> nix::Result<Option<(ProcessId, Rc<Program>, bool)>> {
        if let Some((program, process)) = self.programs.last_open(call) {
            if self.opens.get(&process).is_some_and(|open| open.is_held_as(call.trap.tid, fd)) {
                return Ok(Some((process, program.clone(), false)));
            }
        }
        let Some(found) = self.find(call, fd)? else { return Ok(None) };
        // Not the memory file, which stands in for the pipe during an `mmap`.
        let is_pipe = |open: &&mut Open| FileId::of(&found.file) == Ok(open.id);
        if let Some(open) = self.opens.get_mut(&found.process).filter(is_pipe) {
            open.read_end = FileIdentity::of(&found.file).ok();
            self.programs.set_last_open(call, found.process);
        }
        Ok(Some((found.process, found.program, found.was_swapped)))
    }

    /// None if the call has been answered or parked.
    pub(super) fn ioctl(&mut self, call: &Call) -> Option<Answer> {
        let [fd, request, address, ..] = call.trap.args;
        let (process, program, was_disturbed) = match self.identify(call, fd as RawFd) {
            Ok(Some(found)) => found,
            Ok(None) => return Some(self.control(call)),
            Err(errno) => return Some(Answer::Return(Err(errno))),
        };
        let thread = ThreadId { process, tid: Pid(call.trap.tid.as_raw()) };
        if self.parking.take(thread).is_some() {
            // The thread that waited under this number was killed.
            self.driver.release_thread(thread);
        }
        let Some(open) = self.opens.get_mut(&process) else { return Some(Answer::Continue) };
        let spares = &self.spares;
        let trusts_flags = self.is_busy;
        let mut caller =
            Caller { call, program: &program, open, spares, trusts_flags, was_disturbed };
        let outcome = self.driver.ioctl(thread, request as u32, address, &mut caller);
        let outcome = unless_disturbed(&mut self.driver, outcome, &mut caller);
        if caller.open.is_raised && !self.driver.is_readable(process) {
            caller.file().inspect(|end| caller.open.lower(end, spares));
        }
        match outcome {
            Outcome::Done(result) => {
                // Its peers first: when the call returns, they can already poll what it sent.
                self.propagate();
                Some(Answer::Return(result))
            }
            Outcome::Blocked(wait) => {
                let parked = Parked {
                    call: call.clone(),
                    program,
                    has_trusted_flags: trusts_flags,
                    deadline: wait.timeout().map(|timeout| Instant::now() + timeout),
                    shows_signals: !was_disturbed,
                    wait,
                };
                self.parking.park(thread, parked);
                None
            }
        }
    }

    pub(super) fn resume(&mut self, thread: ThreadId) {
        self.continue_parked(thread, |driver, wait, caller| driver.resume(wait, caller));
    }

    pub(super) fn end_overdue_waits(&mut self) {
        for (thread, why) in self.parking.overdue() {
            self.continue_parked(thread, |driver, wait, caller| match why {
                Overdue::Signalled => driver.interrupt(wait, caller),
                Overdue::Unchecked => Outcome::Blocked(wait),
                Overdue::OutOfTime => driver.cut_short(wait, caller),
            });
        }
    }

    fn continue_parked(
        &mut self,
        thread: ThreadId,
        step: impl FnOnce(&mut Driver, Wait, &mut Caller) -> Outcome,
    ) {
        let Some(parked) = self.parking.take(thread) else { return };
        let Parked { call, program, wait, .. } = parked;
        // A killed thread's number may be another's by now, whose memory we must not touch.
        let Some(open) = self.opens.get_mut(&thread.process).filter(|_| call.is_waiting()) else {
            return self.driver.release_thread(thread);
        };
        let spares = &self.spares;
        let was_disturbed = false;
        let mut caller = Caller {
            call: &call,
            program: &program,
            open,
            spares,
            trusts_flags: false,
            was_disturbed,
        };
        let outcome = match step(&mut self.driver, wait, &mut caller) {
            Outcome::Blocked(wait) if parked.has_trusted_flags => {
                self.driver.end_if_nonblocking(wait, &mut caller)
            }
            outcome => outcome,
        };
        match unless_disturbed(&mut self.driver, outcome, &mut caller) {
            Outcome::Done(result) => call.answer(Answer::Return(result)),
            Outcome::Blocked(wait) => self
                .parking
                .park(thread, Parked { call, program, wait, has_trusted_flags: false, ..parked }),
        }
    }
}
