//! The daemon's surroundings, and the names that may be in trouble.

use super::state::Manager;
use binder_ipc::answer;
use binder_ipc::report::{Event, Overview};
use std::collections::HashSet;
use std::path::Path;

/// Of each list. They keep the answer inside a client's buffer.
const MAX_NAMES: usize = 512;
const MAX_ERRORS: usize = 16;

fn text(path: &Path) -> String {
    path.display().to_string()
}

/// The first of each, up to the limit.
fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.filter(|name| seen.insert(*name)).take(MAX_NAMES).map(String::from).collect()
}

impl Manager<'_> {
    pub(super) fn overview(&mut self) -> Overview {
        let is_absent = |name: &&str| self.registry.get(name).is_none();
        let awaited = self.listeners.names().chain(self.starter.names()).filter(is_absent);
        let denied = self.history.names(Event::Denied);
        let died = self.history.names(Event::Died).filter(is_absent);
        let missed = self.history.names(Event::Missed).filter(is_absent);
        let troubled = distinct(awaited.chain(denied).chain(died).chain(missed));

        let declarations = self.vintf.current();
        let instances = declarations.instances().iter();
        // A native HAL is a library, and never registers.
        let services = instances.filter(|it| !it.vm_only && it.is_aidl());
        let names = services.map(|instance| instance.accessor.as_ref().unwrap_or(&instance.name));
        let absent = distinct(names.map(String::as_str).filter(is_absent));
        let errors = declarations.errors().iter().take(MAX_ERRORS);
        let vintf_errors = errors.map(ToString::to_string).collect();

        answer!(Overview {
            root: text(self.vintf.image().root()),
            root_identity: self.vintf.image().identity(),
            rules: self.access.rules_file().map(text),
            sepolicy: self.access.policy_files().iter().map(|file| text(file)).collect(),
            vintf_errors,
            strangers: self.strangers.report(),
            is_cut: troubled.len() == MAX_NAMES || absent.len() == MAX_NAMES,
            troubled,
            absent,
        })
    }
}
