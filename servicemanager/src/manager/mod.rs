//! What each request means: the one handler behind every dialect.

mod callbacks;
mod declared;
mod inspect;
mod services;

use crate::access::{Access, Caller, Denied};
use crate::clock::Moment;
use crate::history::{History, Occurrence};
use crate::lazy::LazyServices;
use crate::link::Link;
use crate::listeners::Listeners;
use crate::logging::{self, Topic};
use crate::manifests::Vintf;
use crate::quota::Quota;
use crate::references::{References, Role};
use crate::registry::{Order, Registry};
use crate::starter::Starter;
use crate::wire::{self, Failure, Meta, Reply, Request, Served};
use binder_ipc::dialect::{Dialect, Header, Method};
use binder_ipc::report::{self, Event, Permission, Rule};
use binder_ipc::{abi, Escaped, Handle, Object, Parcel, Status, Uid};
use std::os::fd::OwnedFd;

const CALLBACKS_PER_UID: u32 = 16_384;
const CALLBACKS_PER_APP: u32 = 1024;
const WATCHERS_PER_UID: u32 = 16;

pub type Outcome<'a> = Result<Reply<'a>, Failure>;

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
    methods: [u64; Method::ALL.len()],
    meta: u64,
    inspections: u64,
    pub malformed: u64,
    denials: u64,
    deaths: u64,
}

#[derive(Debug)]
pub struct Manager<'d> {
    pub link: Link<'d>,
    pub access: Access,
    pub counters: Counters,
    served: &'d Served,
    vintf: Vintf,
    starter: Starter,
    registry: Registry,
    references: References,
    listeners: Listeners,
    lazy: LazyServices,
    /// Covers listeners and client callbacks.
    callback_quota: Quota,
    history: History,
    watchers: Vec<(Handle, Uid)>,
    watcher_quota: Quota,
    started: Moment,
}

impl<'d> Manager<'d> {
    pub fn new(
        link: Link<'d>,
        served: &'d Served,
        access: Access,
        vintf: Vintf,
        starter: Starter,
    ) -> Self {
        let mut manager = Manager {
            link,
            access,
            counters: Counters::default(),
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
            watcher_quota: Quota::new("watchers", WATCHERS_PER_UID, 0),
            started: Moment::now(),
        };
        if served.dialect().is_aidl() {
            manager.register_self();
        }
        manager
    }

    pub fn handle(&mut self, call: &Call, request: Request) -> Outcome<'_> {
        match (self.served.method(call.dialect, call.code), request) {
            (Some(method), _) => self.counters.methods[method as usize] += 1,
            (None, Request::Inspect(_)) => self.counters.inspections += 1,
            (None, _) => self.counters.meta += 1,
        }
        self.check_stability(&request)?;
        let who = &call.caller;
        match request {
            Request::Lookup { name, start, shape } => Ok(self.lookup(call, name, start, shape)),
            Request::Add(add) => self.add(call, add).map(|()| Reply::Done),
            Request::List(mask) => {
                self.permit(who, Permission::List, "")?;
                Ok(Reply::Names(self.registry.listing(Order::ByName, Some(mask))))
            }
            Request::ListAt { index, mask } => {
                self.permit(who, Permission::List, "")?;
                let name = self.registry.listing(Order::NewestFirst, mask).get(index);
                Ok(Reply::Name(name.ok_or(Failure::Status(Status::NAME_NOT_FOUND))?))
            }
            Request::DebugInfo => self.debug_info(who),
            Request::Listen(name, callback) => self.listen(call, name, callback),
            Request::Unlisten(name, callback) => self.unlisten(who, name, callback),
            Request::RegisterClientCallback { name, service, callback } => {
                self.register_client_callback(call, name, service, callback)
            }
            Request::TryUnregister(name, service) => self.try_unregister(who, name, service),
            Request::IsDeclared(name) => {
                self.about_instance(who, name, |vintf| Reply::Bool(vintf.find(name).is_some()))
            }
            Request::UpdatableViaApex(name) => self.about_instance(who, name, |vintf| {
                Reply::OptionalString(vintf.updatable_via_apex(name).map(String::from))
            }),
            Request::ConnectionInfo(name) => {
                self.about_instance(who, name, |vintf| Reply::Connection(vintf.connection(name)))
            }
            Request::DeclaredInstances(interface) => self.declared_instances(who, interface),
            Request::UpdatableNames(apex) => self.updatable_names(who, apex),
            Request::CheckAccess { label, pid, uid, name, permission } => {
                let other = Caller { pid, uid, label: Some(self.access.shared_label(label)) };
                self.check_access(who, &other, name, permission)
            }
            Request::Meta(meta) => Ok(self.meta(call, meta)),
            Request::Inspect(query) => self.inspect(who, query),
        }
    }

    /// A binder's level cannot change while we hold it.
    fn check_stability(&self, request: &Request) -> Result<(), Failure> {
        for binder in request.binders().into_iter().flatten() {
            let known = match binder.object {
                Object::Remote(handle) => self.references.stability(handle),
                _ => Some(self.served.dialect().partition.stability()),
            };
            if known.zip(binder.stability).is_some_and(|(known, sent)| known != sent) {
                return Err(Failure::Status(Status::BAD_TYPE));
            }
        }
        Ok(())
    }

    fn meta(&mut self, call: &Call, meta: Meta) -> Reply<'static> {
        match meta {
            Meta::Interface => return Reply::Descriptor,
            Meta::Extension => return Reply::NullBinder,
            Meta::DebugPid => return Reply::Pid(self.access.own_identity().pid),
            Meta::Dump => self.dump(call),
            Meta::Shell { receiver: Some(receiver) } => {
                let result = wire::shell_result(call.dialect, Status::INVALID_OPERATION);
                self.link.send(receiver, wire::CALLBACK_CODE, &result);
            }
            Meta::Ping | Meta::Shell { receiver: None } => {}
        }
        Reply::Empty
    }

    /// Forgets everything that the dead binder was.
    pub fn on_death(&mut self, cookie: u64) {
        self.link.commands.push(abi::BC_DEAD_BINDER_DONE, cookie);
        let Some(handle) = self.references.linked(cookie) else { return };
        // From the end, where `let_go` finds each role soonest.
        for role in self.references.roles(handle).to_vec().into_iter().rev() {
            match role {
                Role::Service(name) => {
                    self.counters.deaths += 1;
                    self.remove_service(&name, Event::Died);
                }
                Role::Listener(name) => _ = self.remove_listener(name, handle),
                Role::ClientCallback { service } => self.remove_client_callback(service, handle),
                Role::LazyService { callback } => self.remove_client_callback(handle, callback),
                Role::Watcher => self.remove_watcher(handle),
            }
        }
    }

    fn let_go(&mut self, handle: Handle, role: &Role) {
        self.references.let_go(&mut self.link.commands, handle, role);
    }

    /// Asks SELinux, and notes a denial.
    fn permit(&mut self, who: &Caller, what: Permission, name: &str) -> Result<(), Failure> {
        self.access.check(who, what, name).map_err(|denied| self.refuse(who, what, name, denied))
    }

    /// The one place where a refusal is counted, logged and remembered.
    fn refuse(
        &mut self,
        who: &Caller,
        what: Permission,
        name: &str,
        why: impl Into<Denied>,
    ) -> Failure {
        let denied = why.into();
        self.counters.denials += 1;
        // The policy writes its own `avc:` lines, or has been told not to.
        if denied.rule != Rule::Policy {
            let (Caller { pid, uid, .. }, why) = (who, denied.rule.describe());
            let (what, name) = (what.name(), Escaped::word(name));
            if logging::admit(Topic::Refusal, *uid) {
                log::warn!("refused {what} name={name} pid={pid} uid={uid}: {why}");
            }
        }
        self.note(Occurrence { event: Event::Denied, name, who, denial: Some((what, &denied)) });
        denied.rule.into()
    }

    fn note(&mut self, what: Occurrence) {
        self.history.record(what);
        if !self.watchers.is_empty() && what.event != Event::Missed {
            let mut parcel = Parcel::new();
            parcel.bytes(&inspect::json(&what.to_record()));
            for &(watcher, _) in &self.watchers {
                self.link.send(watcher, report::WATCH_EVENT, &parcel);
            }
        }
    }
}
