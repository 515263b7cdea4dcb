//! The manager, and the steps that all of its handlers share.

use super::manifests::Vintf;
use super::starter::Starter;
use crate::access::{Access, Caller, Denied};
use crate::runtime::clock::Moment;
use crate::runtime::driver::Driver;
use crate::runtime::logging::{self, Topic};
use crate::tables::history::{History, Occurrence};
use crate::tables::lazy::LazyServices;
use crate::tables::listeners::Listeners;
use crate::tables::protocol_mismatches::ProtocolMismatches;
use crate::tables::quota::Quota;
use crate::tables::references::{References, Role};
use crate::tables::registry::Registry;
use crate::wire::{Failure, Reply, Served};
use binder_ipc::dialect::{Dialect, Header, Method};
use binder_ipc::report::{self, Event, Permission, Rule};
use binder_ipc::{Escaped, Handle, Parcel, Uid};
use std::collections::BTreeMap;
use std::os::fd::OwnedFd;

const CALLBACKS_PER_UID: u32 = 16_384;
const CALLBACKS_PER_APP: u32 = 1024;
const WATCHERS_PER_UID: u32 = 16;

pub type Outcome<'a> = Result<Reply<'a>, Failure>;

pub fn json(answer: &impl serde::Serialize) -> Vec<u8> {
    // Only a map whose keys are not text can fail, and no report has one.
    serde_json::to_vec(answer).unwrap_or_default()
}

/// All that came with a request.
#[derive(Debug)]
pub struct Call<'a> {
    pub caller: Caller,
    pub dialect: Dialect,
    pub header: Header,
    pub code: u32,
    pub descriptors: &'a [OwnedFd],
}

#[derive(Debug, Default)]
pub struct Counters {
    pub(super) methods: [u64; Method::ALL.len()],
    pub(super) meta: u64,
    pub(super) inspections: u64,
    pub malformed: u64,
    pub(super) denials: u64,
    pub(super) deaths: u64,
    pub(super) linux_services: u64,
}

impl Counters {
    /// Each kind of call that has come, and how often.
    pub(super) fn calls(&self) -> BTreeMap<String, u64> {
        let methods = Method::ALL.iter().map(|method| method.name()).zip(self.methods);
        let others = [("meta", self.meta), ("inspect", self.inspections)];
        let mut calls = BTreeMap::new();
        for (name, count) in methods.chain(others) {
            if count > 0 {
                calls.insert(name.into(), count);
            }
        }
        calls
    }
}

#[derive(Debug)]
pub struct Manager<'d> {
    pub driver: Driver<'d>,
    pub access: Access,
    pub counters: Counters,
    pub mismatches: ProtocolMismatches,
    pub(super) served: &'d Served,
    pub(super) vintf: Vintf,
    pub(super) starter: Starter,
    pub(super) registry: Registry,
    pub(super) references: References,
    pub(super) listeners: Listeners,
    pub(super) lazy: LazyServices,
    /// Covers listeners and client callbacks.
    pub(super) callback_quota: Quota,
    pub(super) history: History,
    pub(super) watchers: Vec<(Handle, Uid)>,
    pub(super) watcher_quota: Quota,
    pub(super) started: Moment,
}

impl<'d> Manager<'d> {
    pub fn new(
        driver: Driver<'d>,
        served: &'d Served,
        access: Access,
        vintf: Vintf,
        starter: Starter,
    ) -> Self {
        Manager {
            driver,
            access,
            counters: Counters::default(),
            mismatches: ProtocolMismatches::default(),
            served,
            vintf,
            starter,
            registry: Registry::new(),
            references: References::default(),
            listeners: Listeners::default(),
            lazy: LazyServices::default(),
            callback_quota: Quota::new("callbacks", CALLBACKS_PER_UID, CALLBACKS_PER_APP),
            history: History::default(),
            watchers: Vec::new(),
            watcher_quota: Quota::new("watchers", WATCHERS_PER_UID, WATCHERS_PER_UID),
            started: Moment::now(),
        }
    }

    pub(super) fn let_go(&mut self, handle: Handle, role: &Role) {
        self.references.let_go(&mut self.driver.commands, handle, role);
    }

    /// Asks SELinux, and notes a denial.
    pub(super) fn permit(
        &mut self,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> Result<(), Failure> {
        self.access.check(who, what, name).map_err(|denied| self.refuse(who, what, name, denied))
    }

    /// The one place where a refusal is counted, logged and remembered.
    #[cold]
    pub(super) fn refuse(
        &mut self,
        who: &Caller,
        what: Permission,
        name: &str,
        why: impl Into<Denied>,
    ) -> Failure {
        let denied = why.into();
        self.counters.denials += 1;
        // The policy writes its own `avc:` lines, or has been told not to.
        let is_audited = matches!(denied.rule, Rule::Policy | Rule::Constraint);
        if !is_audited && logging::admit(Topic::Refusal, who.uid) {
            log::warn!(
                "refused {} name={} pid={} uid={}: {}",
                what.name(),
                Escaped::word(name),
                who.pid,
                who.uid,
                self.access.explain(&denied, who, what, name),
            );
        }
        self.note(Occurrence { event: Event::Denied, name, who, denial: Some((what, &denied)) });
        denied.rule.into()
    }

    pub(super) fn note(&mut self, what: Occurrence) {
        self.history.record(what);
        if !self.watchers.is_empty() && what.event != Event::Missed {
            let mut parcel = Parcel::new();
            parcel.bytes(&json(&what.to_record()));
            for &(watcher, _) in &self.watchers {
                self.driver.send(watcher, report::WATCH_EVENT, &parcel);
            }
        }
    }
}
