//! Adding, finding and removing services.

use super::state::{Call, Manager, Outcome};
use crate::access::{is_isolated, Caller, Denied};
use crate::tables::history::Occurrence;
use crate::tables::name::ServiceName;
use crate::tables::references::Role;
use crate::tables::registry::{Order, Service};
use crate::wire::{Add, Failure, Found, Reply};
use binder_ipc::dialect::{Header, LookupShape, Priority, Stability};
use binder_ipc::report::{Event, Permission, Rule};
use binder_ipc::{abi, Exception, Object, Parcel, Release, Uid};

const OWN_NAME: &str = "manager";
/// The node behind that name. Unlike handle 0, it accepts descriptors.
const OWN_NODE: Object = Object::Local(8);

impl Manager<'_> {
    /// Where stock aborts if the policy denies this, we go on without the name.
    pub fn register_self(&mut self) {
        let own = self.access.own_identity();
        if let Err(denied) = self.add_own_node(&own) {
            self.refuse(&own, Permission::Add, OWN_NAME, denied);
            log::warn!("may not register itself as `{OWN_NAME}`; handle 0 works all the same");
        }
    }

    fn add_own_node(&mut self, own: &Caller) -> Result<(), Denied> {
        self.access.ask_policy(own.uid, own, Permission::Add, OWN_NAME)?;
        let name = ServiceName::strict(OWN_NAME).ok_or(Rule::InvalidName)?;
        let stability = self.served.dialect().partition.stability();
        self.registry.insert(Service::new(name, OWN_NODE, stability, own.clone()))?;
        Ok(())
    }

    pub(super) fn found(&self, service: &Service) -> Found {
        // The first sending of our own node fixes its flags for good.
        let flags = match service.binder {
            OWN_NODE if self.access.kernel_sends_labels() => {
                abi::FLAT_BINDER_FLAG_ACCEPTS_FDS | abi::FLAT_BINDER_FLAG_TXN_SECURITY_CTX
            }
            OWN_NODE => abi::FLAT_BINDER_FLAG_ACCEPTS_FDS,
            _ => Parcel::OBJECT_FLAGS,
        };
        Found {
            object: service.binder,
            flags,
            stability: service.stability,
            is_lazy: service.priority.intersects(Priority::LAZY),
        }
    }

    pub(super) fn lookup(
        &mut self,
        call: &Call,
        name: &str,
        start: bool,
        shape: LookupShape,
    ) -> Reply<'static> {
        let accessor = match shape {
            LookupShape::Binder => None,
            _ => self.vintf.recent_accessor(name),
        };
        let Some(accessor) = accessor else {
            return Reply::Lookup(shape, self.find(call, name, start));
        };
        match self.permit(&call.caller, Permission::Find, name) {
            Ok(()) => Reply::Accessor(self.find(call, &accessor, start)),
            Err(_) => Reply::Accessor(None),
        }
    }

    fn find(&mut self, call: &Call, name: &str, start: bool) -> Option<Found> {
        let who = &call.caller;
        let release = self.served.dialect().release;
        let is_aidl = call.dialect.is_aidl();
        let service = self.registry.get(name);
        let Some(service) = service.filter(|it| is_aidl || it.exists_for_legacy_clients()) else {
            // Android 6 to 10 ask the policy last, and so never about a miss.
            if is_aidl || release == Release::V5 {
                self.permit(who, Permission::Find, name).ok()?;
            }
            self.miss(call, name, start);
            return None;
        };
        if !self.may_see(who.uid, service) {
            // Only Android 5 asks the policy before this.
            if release == Release::V5 {
                self.permit(who, Permission::Find, name).ok()?;
            }
            self.refuse(who, Permission::Find, name, Rule::Isolated);
            return None;
        }
        let found = self.found(service);
        let is_news = !service.handed_out || self.is_lazy(service.binder);
        self.permit(who, Permission::Find, name).ok()?;
        if is_news {
            self.hand_out(name);
        }
        Some(found)
    }

    /// An isolated process gets only the services that allow it, by a lookup or as a listener.
    pub(super) fn may_see(&self, uid: Uid, service: &Service) -> bool {
        service.allow_isolated || !is_isolated(uid, self.served.dialect().release)
    }

    fn miss(&mut self, call: &Call, name: &str, start: bool) {
        let who = &call.caller;
        self.note(Occurrence { event: Event::Missed, name, who, denial: None });
        // Up to Android 10 no lookup starts a service.
        let is_asked_for = start && call.dialect.is_aidl();
        if !is_asked_for && !self.starter.starts_for_boot(start, who.pid) {
            return;
        }
        if let Err(rule) = self.starter.request(name, who.uid) {
            self.refuse(who, Permission::Find, name, rule);
        }
    }

    pub(super) fn add(&mut self, call: &Call, add: Add) -> Result<(), Failure> {
        let who = &call.caller;
        let text = add.name;
        let refuse = |manager: &mut Self, rule| manager.refuse(who, Permission::Add, text, rule);
        let is_aidl = call.dialect.is_aidl();
        let name = if is_aidl { ServiceName::strict(text) } else { ServiceName::legacy(text) };
        if name.is_none() && !is_aidl {
            return Err(refuse(self, Rule::InvalidName));
        }
        if self.access.is_barred_app(who.uid, Permission::Add, text) {
            return Err(refuse(self, Rule::AppUid));
        }
        self.permit_with_accessor(who, Permission::Add, text)?;
        let name = name.ok_or_else(|| refuse(self, Rule::InvalidName))?;
        let stability = add.binder.stability.unwrap_or(call.dialect.partition.stability());
        if stability == Stability::Vintf && !self.vintf.allows_stable(text) {
            return Err(refuse(self, Rule::Undeclared));
        }
        let owner = self.registry.get(text).map(|old| old.owner.uid);
        if owner.is_some_and(|owner| !self.access.may_replace(who.uid, owner)) {
            return Err(refuse(self, Rule::OwnedByOther));
        }

        let mut service = Service::new(name.clone(), add.binder.object, stability, who.clone());
        service.allow_isolated = add.allow_isolated;
        service.priority = add.priority;
        service.release = (call.dialect != self.served.dialect()).then_some(call.dialect.release);
        service.header = call.header;
        self.counters.linux_services += u64::from(call.header == Header::Linux);
        let old = self.registry.insert(service).map_err(|rule| refuse(self, rule))?;
        if let Object::Remote(handle) = add.binder.object {
            let commands = &mut self.driver.commands;
            self.references.hold(commands, handle, add.binder.stability, Role::Service(name));
        }
        let event = if old.is_some() { Event::Replaced } else { Event::Added };
        if let Some(old) = old {
            self.release(old);
        }
        self.starter.forget(text);
        self.note(Occurrence { event, name: text, who, denial: None });
        self.announce(text);
        Ok(())
    }

    pub(super) fn remove_service(&mut self, name: &str, event: Event) {
        if let Some(service) = self.registry.remove(name) {
            self.note(Occurrence { event, name, who: &service.owner, denial: None });
            self.release(service);
        }
    }

    fn release(&mut self, service: Service) {
        if let Object::Remote(handle) = service.binder {
            self.let_go(handle, &Role::Service(service.name));
        }
    }

    pub(super) fn debug_info(&mut self, who: &Caller) -> Outcome<'static> {
        self.permit(who, Permission::List, "")?;
        let names = self.registry.listing(Order::ByName, None).names.clone();
        let services = names.iter().filter_map(|name| self.registry.get(name));
        let pids = services.map(|service| (service.name.clone(), service.owner.pid));
        Ok(Reply::DebugInfo(pids.collect()))
    }

    /// Answers for `other`, to a caller that holds the same permission itself.
    pub(super) fn check_access(
        &mut self,
        who: &Caller,
        other: &Caller,
        name: &str,
        permission: &str,
    ) -> Outcome<'static> {
        let is_complete = !name.is_empty() && other.label.as_deref() != Some("");
        let permission = Permission::ALL.into_iter().find(|known| known.name() == permission);
        let Some(permission) = permission.filter(|_| is_complete) else {
            let why = "needs a label, a name, and one of add, find and list";
            return Err(Failure::Exception(Exception::SECURITY, why));
        };
        let accessor = match permission {
            Permission::List => None,
            Permission::Add | Permission::Find => self.vintf.accessor(name),
        };
        let names = [name].into_iter().chain(accessor.as_deref());
        for name in names.clone() {
            self.permit(who, permission, name)?;
        }
        // `other` is only the caller's word, so it stays out of the history and the log budgets.
        for name in names {
            let verdict = self.access.check_for(who.uid, other, permission, name);
            verdict.map_err(|denied| denied.rule)?;
        }
        Ok(Reply::Bool(true))
    }
}
