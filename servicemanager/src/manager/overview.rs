//! The daemon's surroundings, and the names that may be in trouble.

use super::state::Manager;
use binder_ipc::answer;
use binder_ipc::report::{Event, Overview};
use foldhash::HashSet;
use std::path::Path;

/// Of each list. They keep the answer inside a client's buffer.
const MAX_NAMES: usize = 512;
const MAX_ERRORS: usize = 16;

fn text(path: &Path) -> String {
    path.display().to_string()
}

/// The first of each, up to the limit.
fn distinct(names: Vec<&str>) -> Vec<String> {
    let mut seen = HashSet::default();
    let firsts = names.into_iter().filter(|name| seen.insert(*name));
    firsts.take(MAX_NAMES).map(String::from).collect()
}

impl Manager<'_> {
    pub(super) fn overview(&mut self) -> Overview {
        let is_absent = |name: &&str| self.registry.get(name).is_none();
        let mut troubled = Vec::from_iter(self.listeners.names());
        troubled.extend(self.starter.names());
        troubled.retain(is_absent);
        for event in [Event::Denied, Event::Died, Event::Missed] {
            // A denial matters even while the service is there.
            let matters = |name: &&str| event == Event::Denied || is_absent(name);
            troubled.extend(self.history.names(event).filter(matters));
        }
        let troubled = distinct(troubled);

        let declarations = self.vintf.current();
        let instances = declarations.instances().iter();
        // A native HAL is a library, and never registers.
        let services = instances.filter(|it| !it.vm_only && it.is_aidl());
        let names = services.map(|instance| instance.accessor.as_ref().unwrap_or(&instance.name));
        let absent = distinct(names.map(String::as_str).filter(is_absent).collect());
        let errors = declarations.errors().iter().take(MAX_ERRORS);
        let vintf_error_files = errors.clone().map(|error| error.place().file).collect();
        let vintf_errors = errors.map(ToString::to_string).collect();

        let recipe = &self.vintf.recipe;
        answer!(Overview {
            root: text(self.vintf.image().source()),
            root_identity: self.vintf.image().identity(),
            later_roots: recipe.images.iter().skip(1).map(|it| text(it)).collect(),
            overlays: recipe.overlays.iter().map(|it| text(it)).collect(),
            sku: recipe.vendor_sku.clone(),
            odm_sku: recipe.odm_sku.clone(),
            rules: self.access.rules_file().map(text),
            rules_error: self.access.rules_reload_failure(),
            sepolicy: self.access.policy_files().iter().map(|file| text(file)).collect(),
            vintf_errors,
            vintf_error_files,
            strangers: self.mismatches.report(),
            is_cut: troubled.len() == MAX_NAMES || absent.len() == MAX_NAMES,
            troubled,
            absent,
        })
    }
}
