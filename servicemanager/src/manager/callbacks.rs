//! Registration callbacks, and the client callbacks of lazy services.

use super::state::{Call, Manager, Outcome};
use crate::access::{is_isolated, Access, Caller};
use crate::runtime::clock::Moment;
use crate::tables::lazy::Trigger;
use crate::tables::listeners::Listener;
use crate::tables::name::ServiceName;
use crate::tables::references::Role;
use crate::tables::registry::Service;
use crate::wire::{self, Binder, Failure, Reply};
use binder_ipc::report::{Event, Permission, Rule};
use binder_ipc::{Exception, Handle, Object, Pid, Release};
use nix::unistd::{sysconf, SysconfVar};
use std::time::Duration;

const fn illegal_state(why: &'static str) -> Failure {
    Failure::Exception(Exception::ILLEGAL_STATE, why)
}

fn remote(binder: Binder) -> Result<Handle, Failure> {
    match binder.object {
        Object::Remote(handle) => Ok(handle),
        _ => Err(illegal_state("the service manager cannot call itself back")),
    }
}

impl Manager<'_> {
    pub(super) fn listen(&mut self, call: &Call, text: &str, callback: Binder) -> Outcome<'static> {
        let Call { caller: ref who, header, .. } = *call;
        let refuse = |manager: &mut Self, rule| manager.refuse(who, Permission::Find, text, rule);
        self.permit_with_accessor(who, Permission::Find, text)?;
        let release = self.served.dialect().release;
        if release < Release::V17 && is_isolated(who.uid, release) {
            return Err(refuse(self, Rule::Isolated));
        }
        let name = ServiceName::strict(text).ok_or_else(|| refuse(self, Rule::InvalidName))?;
        let handle = remote(callback)?;
        if !self.listeners.of(text).iter().any(|listener| listener.callback == handle) {
            self.callback_quota.charge(who.uid).map_err(|rule| refuse(self, rule))?;
            let role = Role::Listener(name.clone());
            self.references.hold(&mut self.driver.commands, handle, callback.stability, role);
            let Caller { pid, uid, .. } = *who;
            let since = Moment::now();
            self.listeners.insert(name, Listener { callback: handle, header, pid, uid, since });
        }
        if let Some(service) = self.registry.get(text).filter(|it| self.may_see(who.uid, it)) {
            let parcel =
                wire::on_registration(self.served.dialect(), header, text, self.found(service));
            self.driver.send(handle, wire::CALLBACK_CODE, &parcel);
        }
        Ok(Reply::Done)
    }

    pub(super) fn unlisten(
        &mut self,
        who: &Caller,
        name: &str,
        callback: Binder,
    ) -> Outcome<'static> {
        self.permit_with_accessor(who, Permission::Find, name)?;
        let handle = remote(callback)?;
        let unknown = illegal_state("that callback is not registered");
        let name = ServiceName::strict(name).ok_or(unknown)?;
        self.remove_listener(name, handle).ok_or(unknown)?;
        Ok(Reply::Done)
    }

    pub(super) fn remove_listener(&mut self, name: ServiceName, callback: Handle) -> Option<()> {
        let listener = self.listeners.remove(&name, callback)?;
        self.callback_quota.refund(listener.uid);
        self.let_go(callback, &Role::Listener(name));
        Some(())
    }

    /// Gives a service that was just added to those who wait for it.
    pub(super) fn announce(&mut self, name: &str) {
        if self.listeners.of(name).is_empty() {
            return;
        }
        self.hand_out(name);
        let Some(service) = self.registry.get(name) else { return };
        let found = self.found(service);
        for listener in self.listeners.of(name) {
            if !self.may_see(listener.uid, service) {
                continue;
            }
            let parcel = wire::on_registration(self.served.dialect(), listener.header, name, found);
            self.driver.send(listener.callback, wire::CALLBACK_CODE, &parcel);
        }
    }

    /// A client is about to get the service. The driver's count shows it only later, so until the
    /// next count the service must not unregister.
    pub(super) fn hand_out(&mut self, name: &str) {
        let Some(service) = self.registry.get_mut(name) else { return };
        service.handed_out = true;
        let binder = service.binder;
        if self.is_lazy(binder) {
            self.count_clients(name, Trigger::Call);
            self.set_handed_out(name, true);
        }
    }

    pub(super) fn is_lazy(&self, binder: Object) -> bool {
        matches!(binder, Object::Remote(handle) if self.lazy.is_lazy(handle))
    }

    fn set_handed_out(&mut self, name: &str, value: bool) {
        if let Some(service) = self.registry.get_mut(name) {
            service.handed_out = value;
        }
    }

    /// Tells a lazy service of its clients. Returns whether it is in use, if that can be known.
    fn count_clients(&mut self, name: &str, trigger: Trigger) -> Option<bool> {
        let service = self.registry.get(name)?;
        let found = self.found(service);
        let handed_out = service.handed_out;
        let Object::Remote(handle) = found.object else { return None };
        if !self.lazy.is_lazy(handle) {
            return None;
        }
        let count = self.driver.strong_count(handle)?;
        let dialect = self.served.dialect();
        let tell = |callback, header, has_clients| {
            let parcel = wire::on_clients(dialect, header, found, has_clients);
            self.driver.send(callback, wire::CALLBACK_CODE, &parcel)
        };
        let in_use = self.lazy.evaluate(handle, trigger, count, handed_out, tell);
        self.set_handed_out(name, false);
        Some(in_use)
    }

    pub fn has_lazy_services(&self) -> bool {
        !self.lazy.is_empty()
    }

    pub fn on_timer(&mut self) {
        for handle in self.lazy.services() {
            let mut first_name = None;
            let mut handed_out = false;
            for role in self.references.roles(handle) {
                let Role::Service(name) = role else { continue };
                let Some(service) = self.registry.get_mut(name) else { continue };
                handed_out |= std::mem::take(&mut service.handed_out);
                first_name.get_or_insert_with(|| name.clone());
            }
            // One count serves every alias: a second would see our own callback as a client.
            if let Some(name) = first_name {
                self.set_handed_out(&name, handed_out);
                self.count_clients(&name, Trigger::Timer);
            }
        }
    }

    /// The caller's own entry for `binder`. `mismatch` is the exception when there is none.
    fn own_service(
        &mut self,
        who: &Caller,
        name: &str,
        binder: Binder,
        mismatch: Exception,
    ) -> Result<&Service, Failure> {
        self.permit_with_accessor(who, Permission::Add, name)?;
        match self.registry.get(name) {
            None => Err(Failure::Exception(mismatch, "no such service")),
            Some(service) if !is_registrant(&self.access, who, service) => {
                let why = "only the process that added a service may do this";
                Err(Failure::Exception(Exception::UNSUPPORTED_OPERATION, why))
            }
            Some(service) if service.binder != binder.object => {
                Err(Failure::Exception(mismatch, "another binder has this name"))
            }
            Some(service) => Ok(service),
        }
    }

    pub(super) fn register_client_callback(
        &mut self,
        call: &Call,
        name: &str,
        binder: Binder,
        callback_binder: Binder,
    ) -> Outcome<'static> {
        let who = &call.caller;
        self.own_service(who, name, binder, Exception::ILLEGAL_ARGUMENT)?;
        let service = remote(binder)?;
        let callback = remote(callback_binder)?;
        if !self.lazy.has_callback(service, callback) {
            let charged = self.callback_quota.charge(who.uid);
            charged.map_err(|rule| self.refuse(who, Permission::Add, name, rule))?;
            self.lazy.insert(service, callback, call.header, who.uid);
            let commands = &mut self.driver.commands;
            let level = callback_binder.stability;
            self.references.hold(commands, callback, level, Role::ClientCallback { service });
            self.references.hold(commands, service, None, Role::LazyService { callback });
        }
        self.count_clients(name, Trigger::Call);
        Ok(Reply::Done)
    }

    pub(super) fn remove_client_callback(&mut self, service: Handle, callback: Handle) {
        if let Some(uid) = self.lazy.remove(service, callback) {
            self.callback_quota.refund(uid);
            self.let_go(callback, &Role::ClientCallback { service });
            self.let_go(service, &Role::LazyService { callback });
        }
    }

    pub(super) fn try_unregister(
        &mut self,
        who: &Caller,
        name: &str,
        binder: Binder,
    ) -> Outcome<'static> {
        if self.own_service(who, name, binder, Exception::ILLEGAL_STATE)?.handed_out {
            return Err(illegal_state("the service was just handed to a client"));
        }
        if self.count_clients(name, Trigger::Call) != Some(false) {
            self.set_handed_out(name, true);
            return Err(illegal_state("the service has clients, or no client callback"));
        }
        self.remove_service(name, Event::Unregistered);
        Ok(Reply::Done)
    }
}

/// A pid can be reused, so the uid and label must match too, and the process must be older than
/// the entry. Where /proc is closed to us, or the pid is 0, the rest has to do.
fn is_registrant(access: &Access, who: &Caller, service: &Service) -> bool {
    let owner = &service.owner;
    if (who.pid, who.uid, &who.label) != (owner.pid, owner.uid, &owner.label) {
        return false;
    }
    if !access.may_read_proc(who) {
        return true;
    }
    start_time(who.pid).is_none_or(|started| started <= service.added_since_boot)
}

fn start_time(pid: Pid) -> Option<Duration> {
    let stat = crate::runtime::platform::read_proc(pid, "stat").ok()?;
    // The process chose the name in brackets. The start time is the twentieth field after it.
    let stat = String::from_utf8_lossy(&stat);
    let (_, fields) = stat.rsplit_once(')')?;
    let ticks: u64 = fields.split_whitespace().nth(19)?.parse().ok()?;
    let per_second = sysconf(SysconfVar::CLK_TCK).ok()??;
    let millis = (ticks * 1000).checked_div(per_second as u64)?;
    Some(Duration::from_millis(millis))
}
