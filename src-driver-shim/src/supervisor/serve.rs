//! The loop: trapped calls, and the rare events between them.

use super::call::{Call, ProgramGroup};
use super::shortage;
use super::state::{Supervisor, ENDED, JOINER, MONITOR, NEW_JOINER, PARENT, STATE, UNMAPPED};
use crate::driver::ProcessId;
use crate::filter::{self, Trapped, OPEN_TERMINAL};
use crate::parent::Parent;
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
/// After this many calls more are likely, and it pays to set up `serve_without_polling`.
const CALLS_WHEN_BUSY: u32 = 16;
const TIME_WITHOUT_POLLING: Duration = Duration::from_millis(10);
/// How often a monitor that had no room is tried again.
const CATCH_UP_MILLIS: u8 = 10;

impl Supervisor {
    /// Serves until no program is left.
    pub fn run(mut self, mut parent: Parent) -> Result<()> {
        for fd in parent.descriptors() {
            self.rare_events.add(fd, EpollEvent::new(EpollFlags::EPOLLIN, PARENT))?;
        }
        let mut has_children = parent.attend();
        let mut ready = Vec::new();
        let mut calls = 0;
        while has_children || !self.groups.is_empty() || !self.joiners.is_empty() {
            let filters = self.groups.iter().map(|group| group.listener.as_fd());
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
                has_children = parent.attend();
            }
            for (index, flags) in ready.iter().enumerate().rev() {
                if flags.contains(PollFlags::POLLIN) {
                    let group = self.groups[index].clone();
                    if let Ok(trap) = group.listener.receive() {
                        self.serve(group, trap);
                        calls += 1;
                    }
                } else if flags.contains(PollFlags::POLLHUP) {
                    self.groups.remove(index).access.say_farewell();
                }
            }
            self.end_overdue_waits();
            self.propagate();
            if calls >= CALLS_WHEN_BUSY {
                calls = 0;
                self.serve_without_polling();
                has_children = parent.attend();
            }
        }
        Ok(())
    }

    /// Serves a lone group for a moment with no `poll` between its calls. A death or an unmapping
    /// ends that at once, and other rare events wait.
    fn serve_without_polling(&mut self) {
        let [group] = &self.groups[..] else { return };
        let group = group.clone();
        if group.access.is_direct() && self.alarm.arm(TIME_WITHOUT_POLLING).is_ok() {
            self.is_busy = true;
            while !self.alarm.has_rung() {
                let Ok(trap) = group.listener.receive() else { break };
                if self.alarm.has_rung() {
                    self.attend_rare_events();
                }
                self.serve(group.clone(), trap);
                self.propagate();
            }
        }
        self.is_busy = false;
        self.alarm.disarm();
    }

    /// True if the parent has something to do.
    fn attend_rare_events(&mut self) -> bool {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.rare_events.wait(&mut events, PollTimeout::ZERO).unwrap_or(0);
        for event in &events[..count] {
            match event.data() {
                PARENT => {}
                NEW_JOINER => self.admit_joiner(),
                MONITOR => self.attach_monitor(),
                STATE => _ = self.tell_state(),
                JOINER => self.take_joiners_filter(),
                ENDED => self.programs.forget_ended(),
                UNMAPPED => self.note_unmappings(),
                process => self.note_last_close(ProcessId(process)),
            }
        }
        self.propagate();
        events[..count].iter().any(|event| event.data() == PARENT)
    }

    fn admit_joiner(&mut self) {
        let has_room = self.groups.len() + self.joiners.len() <= MOST_JOINERS;
        let Some(joiner) = rendezvous::admit(&self.sockets.for_joiners).filter(|_| has_room) else {
            return;
        };
        if join::greet(joiner.as_fd(), self.namespace.as_ref()).is_err() {
            return;
        }
        if self.rare_events.add(&joiner, EpollEvent::new(EpollFlags::EPOLLIN, JOINER)).is_ok() {
            self.joiners.push(joiner);
        }
    }

    fn attach_monitor(&mut self) {
        if let Some(socket) = rendezvous::admit(&self.sockets.for_monitors) {
            self.monitors.attach(socket);
            self.driver.start_tracing();
        }
    }

    /// In a file, so that a slow reader holds nothing up. On a failure it sees the socket close.
    fn tell_state(&mut self) -> anyhow::Result<()> {
        let Some(socket) = rendezvous::admit(&self.sockets.for_state) else { return Ok(()) };
        let mut text = String::new();
        self.driver.describe(self.devices.names(), &mut text)?;
        let mut file = File::from(memfd_create("state", MFdFlags::MFD_CLOEXEC)?);
        file.write_all(text.as_bytes())?;
        Ok(crate::sys::send_with_fd(socket.as_fd(), &[0], Some(file.as_fd()))?)
    }

    fn take_joiners_filter(&mut self) {
        let has_spoken = |joiner: &OwnedFd| {
            poll(&mut [PollFd::new(joiner.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
        };
        let Some(index) = self.joiners.iter().position(has_spoken) else { return };
        let joiner = self.joiners.swap_remove(index);
        let _ = self.rare_events.delete(&joiner);
        if let Some((access, listener)) = ProcessAccess::through(joiner) {
            self.groups.push(Rc::new(ProgramGroup { listener, access }));
        }
    }

    fn serve(&mut self, group: Rc<ProgramGroup>, trap: Trap) {
        let failure = |errno| Answer::Return(Err(errno));
        let call = Call { group, trap };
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
        match answer {
            Some(Answer::Return(Err(errno))) => call.answer(failure(shortage::explain(errno))),
            Some(answer) => call.answer(answer),
            None => {}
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
