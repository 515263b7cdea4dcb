//! Takes an ioctl to the driver, and its outcome back to the thread, at once or later.

use super::call::Call;
use super::caller::Caller;
use super::parked::{Overdue, Parked};
use super::state::Supervisor;
use crate::driver::{Driver, Outcome, ThreadId, Wait};
use crate::sys::Answer;
use binder_ipc::Pid;
use std::os::fd::RawFd;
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
    /// None if the call has been answered or parked.
    pub(super) fn ioctl(&mut self, call: &Call) -> Option<Answer> {
        let [fd, request, address, ..] = call.trap.args;
        let found = match self.find(call, fd as RawFd) {
            Ok(Some(found)) => found,
            Ok(None) => return Some(self.control(call)),
            Err(errno) => return Some(Answer::Return(Err(errno))),
        };
        let thread = ThreadId { process: found.process, tid: Pid(call.trap.tid.as_raw()) };
        if self.parking.take(thread).is_some() {
            // The thread that waited under this number was killed.
            self.driver.release_thread(thread);
        }
        let Some(open) = self.opens.get_mut(&found.process) else { return Some(Answer::Continue) };
        let spares = &self.spares;
        let file = Some(&found.file);
        let was_disturbed = found.was_swapped;
        let mut caller =
            Caller { call, program: &found.program, open, spares, file, was_disturbed };
        let outcome = self.driver.ioctl(thread, request as u32, address, &mut caller);
        let outcome = unless_disturbed(&mut self.driver, outcome, &mut caller);
        open.lower_unless(&found.file, spares, || self.driver.is_readable(found.process));
        match outcome {
            Outcome::Done(result) => {
                // Its peers first: when the call returns, they can already poll what it sent.
                self.propagate();
                Some(Answer::Return(result))
            }
            Outcome::Blocked(wait) => {
                let parked = Parked {
                    call: call.clone(),
                    program: found.program,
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
        let file = None;
        let was_disturbed = false;
        let mut caller =
            Caller { call: &call, program: &program, open, spares, file, was_disturbed };
        let outcome = step(&mut self.driver, wait, &mut caller);
        match unless_disturbed(&mut self.driver, outcome, &mut caller) {
            Outcome::Done(result) => call.answer(Answer::Return(result)),
            Outcome::Blocked(wait) => {
                self.parking.park(thread, Parked { call, program, wait, ..parked })
            }
        }
    }
}
