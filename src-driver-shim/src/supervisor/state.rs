//! What the supervisor remembers.

use super::call::ProgramGroup;
use super::open::{Open, Spares};
use super::parked::Parking;
use super::programs::Programs;
use crate::devices::Devices;
use crate::driver::{Driver, ProcessId};
use crate::labels::Labels;
use crate::monitors::Monitors;
use crate::namespace::Namespace;
use crate::process_access::ProcessAccess;
use crate::rendezvous::Sockets;
use crate::sys::alarm::{self, Alarm};
use crate::sys::{FileId, Listener};
use crate::trace::Tracer;
use anyhow::{Context, Result};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::inotify::{InitFlags, Inotify, WatchDescriptor};
use rustc_hash::FxHashMap;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;

/// Epoll tokens. Any other is the id of a process whose last descriptor has closed.
pub const NEW_JOINER: u64 = u64::MAX;
pub const UNMAPPED: u64 = u64::MAX - 1;
pub const PARENT: u64 = u64::MAX - 2;
pub const JOINER: u64 = u64::MAX - 3;
pub const MONITOR: u64 = u64::MAX - 4;
pub const STATE: u64 = u64::MAX - 5;
pub const ENDED: u64 = u64::MAX - 6;

#[derive(Debug)]
pub struct Supervisor {
    pub(super) driver: Driver,
    pub(super) devices: Devices,
    /// None where path lookups are trapped instead.
    pub(super) namespace: Option<Namespace>,
    pub(super) labels: Labels,
    pub(super) tracer: Option<Tracer>,
    pub(super) monitors: Monitors,
    pub(super) groups: Vec<Rc<ProgramGroup>>,
    pub(super) programs: Programs,
    pub(super) opens: FxHashMap<ProcessId, Open>,
    pub(super) by_file: FxHashMap<FileId, ProcessId>,
    pub(super) by_watch: FxHashMap<WatchDescriptor, ProcessId>,
    pub(super) parking: Parking,
    pub(super) spares: Spares,
    /// Everything but the filters, which wake us faster through `poll` itself.
    pub(super) rare_events: Epoll,
    pub(super) alarm: Alarm,
    pub(super) unmappings: Inotify,
    pub(super) sockets: Sockets,
    /// Admitted, but yet to send their filters.
    pub(super) joiners: Vec<OwnedFd>,
    /// Whether calls are being served with no `poll` between them.
    pub(super) is_busy: bool,
    pub(super) has_warned: bool,
}

impl Supervisor {
    pub fn new(
        devices: Devices,
        namespace: Option<Namespace>,
        tracer: Option<Tracer>,
        sockets: Sockets,
        listener: Listener,
    ) -> Result<Supervisor> {
        let mut driver = Driver::default();
        if tracer.is_some() {
            driver.start_tracing();
        }
        let unmappings = Inotify::init(InitFlags::IN_NONBLOCK)
            .context("cannot use inotify (raise fs.inotify.max_user_instances)")?;
        let alarm = Alarm::new().context("cannot make a timer")?;
        alarm::watch(unmappings.as_fd())?;
        let rare_events = Epoll::new(EpollCreateFlags::empty())?;
        rare_events.add(&sockets.for_joiners, EpollEvent::new(EpollFlags::EPOLLIN, NEW_JOINER))?;
        rare_events.add(&sockets.for_monitors, EpollEvent::new(EpollFlags::EPOLLIN, MONITOR))?;
        rare_events.add(&sockets.for_state, EpollEvent::new(EpollFlags::EPOLLIN, STATE))?;
        rare_events.add(&unmappings, EpollEvent::new(EpollFlags::EPOLLIN, UNMAPPED))?;
        let programs = Programs::new()?;
        rare_events.add(programs.endings(), EpollEvent::new(EpollFlags::EPOLLIN, ENDED))?;
        Ok(Supervisor {
            driver,
            devices,
            namespace,
            labels: Labels::default(),
            alarm,
            tracer,
            groups: vec![Rc::new(ProgramGroup { listener, access: ProcessAccess::DIRECT })],
            programs,
            opens: FxHashMap::default(),
            by_file: FxHashMap::default(),
            by_watch: FxHashMap::default(),
            parking: Parking::default(),
            spares: Spares::new()?,
            rare_events,
            unmappings,
            sockets,
            monitors: Monitors::default(),
            joiners: Vec::new(),
            is_busy: false,
            has_warned: false,
        })
    }
}
