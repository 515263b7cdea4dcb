//! Connects trapped system calls to the model of the driver.

mod caller;
mod ioctls;
mod mapping;
mod open;
mod parked;
mod paths;

use crate::agent::Reach;
use crate::driver::{Driver, ProcessId};
use crate::filter::{self, Trapped};
use crate::launch::Keeper;
use crate::rendezvous;
use crate::sys::{Answer, Listener};
use crate::trace::Tracer;
use anyhow::{Context, Result};
use caller::{Call, Programs};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::inotify::{InitFlags, Inotify, WatchDescriptor};
use open::{FileId, Open, Spares};
use parked::Parking;
use rustc_hash::FxHashMap;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixListener;
use std::rc::Rc;

pub use paths::Devices;

const MOST_OPENS: usize = 4096;
const MOST_JOINERS: usize = 64;

/// Epoll tokens. Any other is the id of a process whose last descriptor has closed.
const DOOR: u64 = u64::MAX;
const UNMAPPED: u64 = u64::MAX - 1;
const KEEPER: u64 = u64::MAX - 2;
const VISITOR: u64 = u64::MAX - 3;

/// The programs under one filter: those of `run`, or of one `join`.
#[derive(Debug)]
struct Family {
    listener: Listener,
    reach: Reach,
}

#[derive(Debug)]
pub struct Supervisor {
    driver: Driver,
    devices: Devices,
    tracer: Option<Tracer>,
    families: Vec<Rc<Family>>,
    programs: Programs,
    opens: FxHashMap<ProcessId, Open>,
    by_file: FxHashMap<FileId, ProcessId>,
    by_watch: FxHashMap<WatchDescriptor, ProcessId>,
    parking: Parking,
    spares: Spares,
    /// Everything but the filters, which wake us faster through `poll` itself.
    rare_events: Epoll,
    unmappings: Inotify,
    door: UnixListener,
    /// Admitted, but yet to send their filters.
    visitors: Vec<OwnedFd>,
    has_warned: bool,
}

impl Supervisor {
    pub fn new(
        devices: Devices,
        tracer: Option<Tracer>,
        door: UnixListener,
        listener: Listener,
    ) -> Result<Supervisor> {
        let mut driver = Driver::default();
        if tracer.is_some() {
            driver.start_tracing();
        }
        let unmappings = Inotify::init(InitFlags::IN_NONBLOCK)
            .context("cannot use inotify (raise fs.inotify.max_user_instances)")?;
        let rare_events = Epoll::new(EpollCreateFlags::empty())?;
        rare_events.add(&door, EpollEvent::new(EpollFlags::EPOLLIN, DOOR))?;
        rare_events.add(&unmappings, EpollEvent::new(EpollFlags::EPOLLIN, UNMAPPED))?;
        Ok(Supervisor {
            driver,
            devices,
            tracer,
            families: vec![Rc::new(Family { listener, reach: Reach::DIRECT })],
            programs: Programs::default(),
            opens: FxHashMap::default(),
            by_file: FxHashMap::default(),
            by_watch: FxHashMap::default(),
            parking: Parking::default(),
            spares: Spares::new()?,
            rare_events,
            unmappings,
            door,
            visitors: Vec::new(),
            has_warned: false,
        })
    }

    /// Serves until no program is left.
    pub fn run(mut self, mut keeper: Keeper) -> Result<()> {
        for fd in keeper.descriptors() {
            self.rare_events.add(fd, EpollEvent::new(EpollFlags::EPOLLIN, KEEPER))?;
        }
        let mut has_children = keeper.tend();
        let mut ready = Vec::new();
        while has_children || !self.families.is_empty() || !self.visitors.is_empty() {
            let filters = self.families.iter().map(|family| family.listener.as_fd());
            let watched = filters.chain([self.rare_events.0.as_fd()]);
            let mut fds: Vec<_> = watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
            let _ = poll(&mut fds, self.parking.timeout());
            ready.clear();
            ready.extend(fds.iter().map(|fd| fd.revents().unwrap_or(PollFlags::empty())));
            // Deaths first: whoever saw a process end must not then find it alive.
            if ready.pop().is_some_and(|flags| !flags.is_empty()) && self.attend_rare_events() {
                has_children = keeper.tend();
            }
            for (index, flags) in ready.iter().enumerate().rev() {
                if flags.contains(PollFlags::POLLIN) {
                    self.serve(self.families[index].clone());
                } else if flags.contains(PollFlags::POLLHUP) {
                    self.families.remove(index);
                }
            }
            self.interrupt_signalled();
            self.propagate();
        }
        Ok(())
    }

    /// True if the keeper has something to do.
    fn attend_rare_events(&mut self) -> bool {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.rare_events.wait(&mut events, PollTimeout::ZERO).unwrap_or(0);
        for event in &events[..count] {
            match event.data() {
                KEEPER => {}
                DOOR => self.admit(),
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
        let Some(visitor) = rendezvous::admit(&self.door).filter(|_| has_room) else { return };
        if self.rare_events.add(&visitor, EpollEvent::new(EpollFlags::EPOLLIN, VISITOR)).is_ok() {
            self.visitors.push(visitor);
        }
    }

    fn welcome(&mut self) {
        let has_spoken = |visitor: &OwnedFd| {
            poll(&mut [PollFd::new(visitor.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) == Ok(1)
        };
        let Some(index) = self.visitors.iter().position(has_spoken) else { return };
        let visitor = self.visitors.swap_remove(index);
        let _ = self.rare_events.delete(&visitor);
        if let Some((reach, listener)) = Reach::through(visitor) {
            self.families.push(Rc::new(Family { listener, reach }));
        }
    }

    fn serve(&mut self, family: Rc<Family>) {
        let Ok(trap) = family.listener.receive() else { return };
        let call = Call { family, trap };
        let answer = match filter::classify(trap.number) {
            Some(Trapped::Ioctl) => self.ioctl(&call),
            Some(Trapped::Path(question)) => self.path(&call, question, false),
            Some(Trapped::PathAt(question)) => self.path(&call, question, true),
            Some(Trapped::Map) => Some(self.map(&call)),
            Some(Trapped::EpollAdd) => Some(self.before_epoll_add(&call)),
            None => Some(Answer::Continue),
        };
        if let Some(answer) = answer {
            call.answer(answer);
        }
    }

    /// Carries out what the last step means for other threads, and for those who poll.
    fn propagate(&mut self) {
        while let Some(thread) = self.driver.next_woken() {
            self.resume(thread);
        }
        while let Some(process) = self.driver.next_changed() {
            if let Some(open) = self.opens.get_mut(&process) {
                open.raise_if(|| self.driver.is_readable(process));
            }
        }
        if let Some(tracer) = &mut self.tracer {
            self.driver.take_trace().into_iter().for_each(|traced| tracer.note(traced));
        }
    }
}
