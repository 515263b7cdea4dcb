//! From each request, and each death, to its handler.

use super::state::{Call, Manager, Outcome};
use crate::access::Caller;
use crate::tables::references::Role;
use crate::tables::registry::Order;
use crate::wire::{self, Binder, Failure, Meta, Reply, Request};
use binder_ipc::report::{Event, Permission};
use binder_ipc::{abi, Object, Status};

impl Manager<'_> {
    pub fn handle(&mut self, call: &Call, request: Request) -> Outcome<'_> {
        match (self.served.method(call.dialect, call.code), request) {
            (Some(method), _) => self.counters.methods[method as usize] += 1,
            (None, Request::Inspect(_)) => self.counters.inspections += 1,
            (None, _) => self.counters.meta += 1,
        }
        request.try_each_binder(|binder| self.check_stability(binder))?;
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
                let names = &self.registry.listing(Order::NewestFirst, mask).names;
                let name = names.get(index).ok_or(Failure::Status(Status::NAME_NOT_FOUND))?;
                Ok(Reply::Name(name))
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
    fn check_stability(&self, binder: Binder) -> Result<(), Failure> {
        let known = match binder.object {
            Object::Remote(handle) => self.references.stability(handle),
            _ => Some(self.served.dialect().partition.stability()),
        };
        match (known, binder.stability) {
            (Some(known), Some(sent)) if known != sent => Err(Failure::Status(Status::BAD_TYPE)),
            _ => Ok(()),
        }
    }

    fn meta(&mut self, call: &Call, meta: Meta) -> Reply<'static> {
        match meta {
            Meta::Interface => return Reply::Descriptor,
            Meta::Extension => return Reply::NullBinder,
            Meta::DebugPid => return Reply::Pid(self.access.own_identity().pid),
            Meta::Dump => self.dump(call),
            Meta::Shell { receiver: Some(receiver) } => {
                let result = wire::shell_result(call.dialect, Status::INVALID_OPERATION);
                self.driver.send(receiver, wire::CALLBACK_CODE, &result);
            }
            Meta::Ping | Meta::Shell { receiver: None } => {}
        }
        Reply::Empty
    }

    /// Forgets everything that the dead binder was.
    pub fn on_death(&mut self, cookie: u64) {
        self.driver.commands.push(abi::BC_DEAD_BINDER_DONE, cookie);
        let Some(handle) = self.references.linked(cookie) else { return };
        // From the end, where `let_go` finds each role soonest.
        let mut roles = self.references.roles(handle).to_vec();
        while let Some(role) = roles.pop() {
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
}
