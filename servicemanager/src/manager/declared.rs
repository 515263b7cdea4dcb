//! The requests that VINTF answers.

use super::state::{Manager, Outcome};
use crate::access::Caller;
use crate::wire::{Failure, Reply};
use android_image::vintf::Declarations;
use binder_ipc::report::Permission;

impl Manager<'_> {
    /// An accessor stands in for its instance, so the caller needs the permission on both.
    pub(super) fn permit_with_accessor(
        &mut self,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> Result<(), Failure> {
        self.permit(who, what, name)?;
        let Some(accessor) = self.vintf.accessor(name) else { return Ok(()) };
        let verdict = self.access.check(who, what, &accessor);
        verdict.map_err(|denied| self.refuse(who, what, name, denied))
    }

    pub(super) fn about_instance(
        &mut self,
        who: &Caller,
        name: &str,
        answer: impl FnOnce(&Declarations) -> Reply<'static>,
    ) -> Outcome<'static> {
        self.permit_with_accessor(who, Permission::Find, name)?;
        Ok(answer(self.vintf.current()))
    }

    pub(super) fn declared_instances(&mut self, who: &Caller, interface: &str) -> Outcome<'static> {
        let names = self.vintf.current().names_of_interface(interface);
        let names = self.findable(who, names)?;
        let instances = names.iter().map(|name| name[interface.len() + 1..].into());
        Ok(Reply::Strings(instances.collect()))
    }

    pub(super) fn updatable_names(&mut self, who: &Caller, apex: &str) -> Outcome<'static> {
        let names = self.vintf.current().names_updatable_via(apex);
        self.findable(who, names).map(Reply::Strings)
    }

    /// Keeps the names that the caller may find. Losing all of them is a denial.
    fn findable(&mut self, who: &Caller, mut names: Vec<String>) -> Result<Vec<String>, Failure> {
        let mut denial = None;
        names.retain(|name| {
            let verdict = self.permit_with_accessor(who, Permission::Find, name);
            denial = verdict.err().or(denial);
            verdict.is_ok()
        });
        match denial {
            Some(denial) if names.is_empty() => Err(denial),
            _ => Ok(names),
        }
    }
}
