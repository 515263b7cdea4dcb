//! The loop: trapped calls, and the rare events between them.

use super::call::{Call, Family};
use super::state::{Supervisor, DOOR, KEEPER, MONITOR, STATE, UNMAPPED, VISITOR};
use crate::driver::ProcessId;
use crate::filter::{self, Trapped, OPEN_TERMINAL};
use crate::launch::Keeper;
use crate::process_access::ProcessAccess;
use crate::sys::{Answer, Trap};
use crate::{join, rendezvous};
use anyhow::Result;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::epoll::{EpollEvent, EpollFlags};
use nix::sys::memfd::{memfd_create, MFdFlags};
use std::fs::File;
use std::io::Write;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;
use std::time::Duration;

const MOST_JOINERS: usize = 64;
/// After this many calls more are likely, and a burst is worth its few system calls.
const CALLS_BEFORE_BURST: u32 = 16;
const BURST: Duration = Duration::from_millis(10);
/// How often a monitor that had no room is tried again.
const CATCH_UP_MILLIS: u8 = 10;

impl Supervisor {
    /// Serves until no program is left.
    pub fn run(mut self, mut keeper: Keeper) -> Result<()> {
        for fd in keeper.descriptors() {
            self.rare_events.add(fd, EpollEvent::new(EpollFlags::EPOLLIN, KEEPER))?;
        }
        let mut has_children = keeper.tend();
        let mut ready = Vec::new();
        let mut calls = 0;
        while has_children || !self.families.is_empty() || !self.visitors.is_empty() {
            let filters = self.families.iter().map(|family| family.listener.as_fd());
            let watched = filters.chain([self.rare_events.0.as_fd()]);
            let mut fds: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            let is_behind = self.monitors.are_behind();
            let _ = poll(
                &mut fds,
                if is_behind { CATCH_UP_MILLIS.into() } else { self.parking.timeout() },
            );
            self.monitors.catch_up();
            ready.clear();
            ready.extend(fds.iter().map(|fd| fd.revents().unwrap_or(PollFlags::empty())));
            // Deaths first: whoever saw a process end must not then find it alive.
            let has_rare_events = ready.pop().is_some_and(|flags| !flags.is_empty());
            if has_rare_events && self.attend_rare_events() {
                has_children = keeper.tend();
            }
            for (index, flags) in ready.iter().enumerate().rev() {
                if flags.contains(PollFlags::POLLIN) {
                    let family = self.families[index].clone();
                    if let Ok(trap) = family.listener.receive() {
                        self.serve(family, trap);
                        calls += 1;
                    }
                } else if flags.contains(PollFlags::POLLHUP) {
                    self.families.remove(index).access.say_farewell();
                }
            }
            self.end_overdue_waits();
            self.propagate();
            if calls >= CALLS_BEFORE_BURST {
                calls = 0;
                self.burst();
                has_children = keeper.tend();
            }
        }
        Ok(())
    }

    /// Serves a lone family for a moment with no `poll` between its calls. A death or an unmapping
    /// ends that at once, and other rare events wait.
    fn burst(&mut self) {
        let [family] = &self.families[..] else { return };
        let family = family.clone();
        if family.access.is_direct() && self.alarm.arm(BURST).is_ok() {
            self.is_in_burst = true;
            while !self.alarm.has_rung() {
                let Ok(trap) = family.listener.receive() else { break };
                if self.alarm.has_rung() {
                    self.attend_rare_events();
                }
                self.serve(family.clone(), trap);
                self.propagate();
            }
        }
        self.is_in_burst = false;
        self.alarm.disarm();
    }

    /// True if the keeper has something to do.
    fn attend_rare_events(&mut self) -> bool {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.rare_events.wait(&mut events, PollTimeout::ZERO).unwrap_or(0);
        for event in &events[..count] {
            match event.data() {
                KEEPER => {}
                DOOR => self.admit(),
                MONITOR => self.attach_monitor(),
                STATE => _ = self.tell_state(),
                VISITOR => self.welcome(),
                UNMAPPED => self.note_unmappings(),
                process => self.note_last_close(ProcessId(process)),
            }
        }
        self.propagate();
        events[..count].iter().any(|event| event.data() == KEEPER)
    }

    fn admit(&mut self) {
        let has_room = self.families.len() + self.visitors.len() <= MOST_JOINERS;
        let Some(visitor) = rendezvous::admit(&self.doors.for_joiners).filter(|_| has_room) else {
            return;
        };
        if join::greet(visitor.as_fd(), self.namespace.as_ref()).is_err() {
            return;
        }
        if self.rare_events.add(&visitor, EpollEvent::new(EpollFlags::EPOLLIN, VISITOR)).is_ok() {
            self.visitors.push(visitor);
        }
    }

    fn attach_monitor(&mut self) {
        if let Some(socket) = rendezvous::admit(&self.doors.for_monitors) {
            self.monitors.attach(socket);
            self.driver.start_tracing();
        }
    }

    /// In a file, so that a slow reader holds nothing up. On a failure it sees the socket close.
    fn tell_state(&mut self) -> anyhow::Result<()> {
        let Some(socket) = rendezvous::admit(&self.doors.for_state) else { return Ok(()) };
        let mut text = String::new();
        self.driver.describe(self.devices.names(), &mut text)?;
        let mut file = File::from(memfd_create("state", MFdFlags::MFD_CLOEXEC)?);
        file.write_all(text.as_bytes())?;
        Ok(crate::sys::send_with_fd(socket.as_fd(), &[0], Some(file.as_fd()))?)
    }

    fn welcome(&mut self) {
        let has_spoken = |visitor: &OwnedFd| {
            poll(&mut [PollFd::new(visitor.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
        };
        let Some(index) = self.visitors.iter().position(has_spoken) else { return };
        let visitor = self.visitors.swap_remove(index);
        let _ = self.rare_events.delete(&visitor);
        if let Some((access, listener)) = ProcessAccess::through(visitor) {
            self.families.push(Rc::new(Family { listener, access }));
        }
    }

    fn serve(&mut self, family: Rc<Family>, trap: Trap) {
        let failure = |errno| Answer::Return(Err(errno));
        let call = Call { family, trap };
        let answer = match filter::classify(trap.number) {
            Some(Trapped::Ioctl) if trap.args[1] as u32 == OPEN_TERMINAL => {
                self.open_terminal(&call)
            }
            Some(Trapped::Ioctl) => self.ioctl(&call),
            Some(Trapped::EmulatedIoctl) => self.ioctl(&call.as_the_ioctl_it_carries()),
            Some(Trapped::Path(question)) => self.path(&call, question, false),
            Some(Trapped::PathAt(question)) => self.path(&call, question, true),
            Some(Trapped::Map) => Some(self.before_map(&call).unwrap_or_else(failure)),
            Some(Trapped::EpollAdd) => Some(self.before_epoll_add(&call).unwrap_or_else(failure)),
            None => Some(Answer::Continue),
        };
        if let Some(answer) = answer {
            call.answer(answer);
        }
    }

    /// Carries out what the last step means for other threads, and for those who poll.
    pub(super) fn propagate(&mut self) {
        while let Some(thread) = self.driver.next_woken() {
            self.resume(thread);
        }
        while let Some(process) = self.driver.next_changed() {
            if let Some(open) = self.opens.get_mut(&process) {
                open.raise_if(|| self.driver.is_readable(process));
            }
        }
        for traced in self.driver.take_trace() {
            if let Some(tracer) = &mut self.tracer {
                tracer.note(&traced, self.devices.names());
            }
            if !self.monitors.is_empty() {
                self.monitors.note(&traced, self.devices.names());
            } else if self.tracer.is_none() {
                self.driver.stop_tracing();
            }
        }
    }
}
