//! Adding, finding and removing services.

use super::state::{Call, Manager, Outcome};
use crate::access::{is_isolated, Caller};
use crate::tables::history::Occurrence;
use crate::tables::name::ServiceName;
use crate::tables::references::Role;
use crate::tables::registry::{Order, Service};
use crate::wire::{Add, Failure, Found, Reply};
use binder_ipc::dialect::{Header, LookupShape, Priority, Stability};
use binder_ipc::report::{Event, Permission, Rule};
use binder_ipc::{abi, Exception, Object, Parcel, Release};

/// The node behind the name `manager`. Unlike handle 0, it accepts descriptors.
const OWN_NODE: Object = Object::Local(8);

impl Manager<'_> {
    /// Where stock aborts if the policy denies this, we go on without the name.
    pub fn register_self(&mut self) {
        let own = self.access.own_identity();
        let verdict = self.access.ask_policy(own.uid, &own, Permission::Add, "manager");
        let permitted =
            verdict.map_err(|why| self.refuse(&own, Permission::Add, "manager", why)).is_ok();
        let stability = self.served.dialect().partition.stability();
        let name = ServiceName::strict("manager").filter(|_| permitted);
        let service = name.map(|name| Service::new(name, OWN_NODE, stability, own));
        if service.and_then(|service| self.registry.insert(service).ok()).is_none() {
            log::warn!("may not register itself as `manager`; handle 0 works all the same");
        }
    }

    pub(super) fn found(&self, service: &Service) -> Found {
        // The first sending of our own node fixes its flags for good.
        let wants_labels = service.binder == OWN_NODE && self.access.kernel_sends_labels();
        let labels = if wants_labels { abi::FLAT_BINDER_FLAG_TXN_SECURITY_CTX } else { 0 };
        Found {
            object: service.binder,
            flags: match service.binder {
                OWN_NODE => abi::FLAT_BINDER_FLAG_ACCEPTS_FDS | labels,
                _ => Parcel::OBJECT_FLAGS,
            },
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
        match accessor {
            None => Reply::Lookup(shape, self.find(call, name, start)),
            Some(accessor) => {
                let permitted = self.permit(&call.caller, Permission::Find, name).ok();
                Reply::Accessor(permitted.and_then(|()| self.find(call, &accessor, start)))
            }
        }
    }

    fn find(&mut self, call: &Call, name: &str, start: bool) -> Option<Found> {
        let who = &call.caller;
        let release = self.served.dialect().release;
        let is_aidl = call.dialect.is_aidl();
        let service = self.registry.get(name).filter(|s| is_aidl || s.exists_for_legacy_clients());
        let hidden = service.is_some_and(|s| !s.allow_isolated && is_isolated(who.uid, release));
        let found = service.map(|service| self.found(service));
        let is_lazy = |binder| matches!(binder, Object::Remote(it) if self.lazy.is_lazy(it));
        let is_news = service.is_some_and(|s| !s.handed_out || is_lazy(s.binder));
        // Android 5 asks the policy first; 6 to 10 ask last, so not about a miss; AIDL always asks.
        let asks = release == Release::V5 || !hidden && (is_aidl || found.is_some());
        if asks {
            self.permit(who, Permission::Find, name).ok()?;
        }
        if hidden {
            self.refuse(who, Permission::Find, name, Rule::Isolated);
            return None;
        }
        if is_news {
            self.hand_out(name);
        } else if found.is_none() {
            self.note(Occurrence { event: Event::Missed, name, who, denial: None });
            if let Some(Err(rule)) = start.then(|| self.starter.request(name, who.uid)) {
                self.refuse(who, Permission::Find, name, rule);
            }
        }
        found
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
        if self.registry.get(text).is_some_and(|s| !self.access.may_replace(who.uid, s.owner.uid)) {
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
            let commands = &mut self.link.commands;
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
        let with_pid = |name: ServiceName| self.registry.get(&name).map(|s| (name, s.owner.pid));
        Ok(Reply::DebugInfo(names.into_iter().filter_map(with_pid).collect()))
    }

    /// Answers for `other`, to a caller that holds the same permission itself.
    pub(super) fn check_access(
        &mut self,
        who: &Caller,
        other: &Caller,
        name: &str,
        permission: &str,
    ) -> Outcome<'static> {
        let complete = !name.is_empty() && other.label.as_deref() != Some("");
        let permission = Permission::ALL.into_iter().find(|p| complete && p.name() == permission);
        let why = "needs a label, a name, and one of add, find and list";
        let permission = permission.ok_or(Failure::Exception(Exception::SECURITY, why))?;
        self.permit(who, permission, name)?;
        // `other` is only the caller's word, so it stays out of the history and the log budgets.
        let verdict = self.access.check_for(who.uid, other, permission, name);
        verdict.map(|()| Reply::Bool(true)).map_err(|denied| denied.rule.into())
    }
}
