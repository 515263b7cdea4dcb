//! Takes an ioctl to the driver, and its outcome back to the thread, at once or later.

use super::caller::{Call, Caller};
use super::parked::Parked;
use super::Supervisor;
use crate::driver::{Driver, Outcome, ThreadId, Wait};
use crate::sys::Answer;
use binder_ipc::Pid;
use std::os::fd::RawFd;

/// A thread that got a descriptor looks as if it had a signal, so it must not be parked.
fn unless_disturbed(driver: &mut Driver, outcome: Outcome, caller: &mut Caller) -> Outcome {
    match outcome {
        Outcome::Blocked(wait) if caller.was_disturbed => driver.cut_short(wait, caller),
        outcome => outcome,
    }
}

impl Supervisor {
    /// None if the call has been answered or parked.
    pub(super) fn ioctl(&mut self, call: &Call) -> Option<Answer> {
        let [fd, request, address, ..] = call.trap.args;
        let Some(found) = self.find(call, fd as RawFd) else { return Some(Answer::Continue) };
        let thread = ThreadId { process: found.process, tid: Pid(call.trap.tid.as_raw()) };
        if self.parking.take(thread).is_some() {
            // The thread that waited under this number was killed.
            self.driver.release_thread(thread);
        }
        let Some(open) = self.opens.get_mut(&found.process) else { return Some(Answer::Continue) };
        let (spares, file, was_disturbed) = (&self.spares, Some(&found.file), found.was_swapped);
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
                self.parking
                    .park(thread, Parked { call: call.clone(), program: found.program, wait });
                None
            }
        }
    }

    pub(super) fn resume(&mut self, thread: ThreadId) {
        self.continue_parked(thread, |driver, wait, caller| driver.resume(wait, caller));
    }

    pub(super) fn interrupt_signalled(&mut self) {
        for thread in self.parking.signalled() {
            self.continue_parked(thread, |driver, wait, caller| driver.interrupt(wait, caller));
        }
    }

    fn continue_parked(
        &mut self,
        thread: ThreadId,
        step: impl FnOnce(&mut Driver, Wait, &mut Caller) -> Outcome,
    ) {
        let Some(Parked { call, program, wait }) = self.parking.take(thread) else { return };
        // A killed thread's number may be another's by now, whose memory we must not touch.
        let Some(open) = self.opens.get_mut(&thread.process).filter(|_| call.is_waiting()) else {
            return self.driver.release_thread(thread);
        };
        let (spares, file, was_disturbed) = (&self.spares, None, false);
        let mut caller =
            Caller { call: &call, program: &program, open, spares, file, was_disturbed };
        let outcome = step(&mut self.driver, wait, &mut caller);
        match unless_disturbed(&mut self.driver, outcome, &mut caller) {
            Outcome::Done(result) => call.answer(Answer::Return(result)),
            Outcome::Blocked(wait) => self.parking.park(thread, Parked { call, program, wait }),
        }
    }
}
