//! What is known of one name: from our daemon, or else pieced together from files and logs.

use super::actor::Actor;
use super::image::{Declaration, ParsedImage, Registry};
use super::servers::{self, Server, ServerSearch};
use super::system::SystemFacts;
use crate::diagnosis::log::{Deaths, Fate, Incident, Logged, Quote, Wait, Waiting, MANAGERS};
use android_image::sepolicy::type_of;
use android_image::tools::ServiceName;
use android_image::Place;
use anyhow::Result;
use binder_ipc::report::{Event, Explanation, Label, Permission, Record, Rule, Service};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selinux {
    Enforcing,
    Permissive,
}

/// Who tells of a refusal.
#[derive(Clone, Copy, Debug)]
pub enum Witness<'a> {
    Daemon { count: u64, last_ms_ago: u64 },
    Log(&'a Incident),
}

/// A manager has turned a process away.
#[derive(Debug)]
pub struct Refusal<'a> {
    pub actor: Actor,
    pub permission: Permission,
    pub rule: Rule,
    /// The label that the policy was asked about.
    target: Option<String>,
    pub witness: Witness<'a>,
    /// Whether it would no longer happen.
    is_lifted: bool,
}

impl<'a> Refusal<'a> {
    fn of_record(record: &Record) -> Option<Refusal<'a>> {
        let denial = record.denial.as_ref()?;
        Some(Refusal {
            actor: Actor::of_record(record),
            permission: denial.permission,
            rule: denial.rule,
            target: denial.target.clone(),
            witness: Witness::Daemon { count: record.count, last_ms_ago: record.last_ms_ago },
            is_lifted: denial.is_lifted,
        })
    }

    fn of_incident(incident: &'a Incident, facts: &ServiceFacts) -> Option<Refusal<'a>> {
        let permission = match incident.kind {
            Logged::AddDenied => Permission::Add,
            Logged::FindDenied => Permission::Find,
            _ => return None,
        };
        let is_relabelled = facts.label.as_ref().is_some_and(|it| it.context != incident.target);
        let was_added_since = facts.is_found && permission == Permission::Add;
        Some(Refusal {
            actor: Actor::of_denial(incident),
            permission,
            rule: Rule::Policy,
            target: Some(incident.target.clone()),
            witness: Witness::Log(incident),
            is_lifted: is_relabelled || was_added_since,
        })
    }

    pub fn target_type(&self) -> Option<&str> {
        type_of(self.target.as_deref()?)
    }

    pub fn logged(&self) -> Option<&'a Quote> {
        match self.witness {
            Witness::Daemon { .. } => None,
            Witness::Log(incident) => Some(&incident.first),
        }
    }
}

pub struct ServiceFacts<'a> {
    pub system: &'a SystemFacts<'a>,
    pub name: ServiceName<'a>,
    pub registry: Registry,
    /// Our own daemon's word, with times and counts.
    pub told: Option<Explanation>,
    pub is_found: bool,
    /// None if it is off, or if the labels are not at hand.
    pub selinux: Option<Selinux>,
    pub label: Option<Label>,
    /// The file that declares it, unless its manifest is void.
    pub declared_in: Option<String>,
    /// None if there is no daemon that consults VINTF.
    pub daemon_declares: Option<bool>,
    pub wait: Option<&'a Wait>,
    refusals: Vec<Refusal<'a>>,
    /// Init's services that seem to serve it. They are looked for only if it is not registered.
    pub servers: Vec<Server<'a>>,
}

impl<'a> ServiceFacts<'a> {
    pub fn gather(system: &'a SystemFacts<'a>, name: &'a str) -> Result<ServiceFacts<'a>> {
        let name = ServiceName::new(name);
        let registry = registry_of(system, name);
        let mut facts = ServiceFacts {
            system,
            name,
            registry,
            told: None,
            is_found: false,
            selinux: None,
            label: None,
            declared_in: None,
            daemon_declares: None,
            wait: system.log.wait_for(name),
            refusals: Vec::new(),
            servers: Vec::new(),
        };
        match system.daemon.filter(|_| registry == system.registry()) {
            Some(daemon) if system.has_details() => {
                facts.take_the_word(daemon.explain(name.as_str())?)
            }
            Some(daemon) => {
                facts.read_the_files();
                facts.is_found = daemon.has(name.as_str())?;
                let can_be_declared = registry == Registry::System && name.hal().is_some();
                facts.daemon_declares =
                    can_be_declared.then(|| daemon.is_declared(name.as_str()).ok()).flatten();
            }
            None => facts.read_the_files(),
        }
        let incidents = system.log.about(name).into_iter();
        let logged = Vec::from_iter(incidents.filter_map(|it| Refusal::of_incident(it, &facts)));
        facts.refusals.extend(logged);
        if let Some(image) = facts.image().filter(|_| !facts.is_found) {
            facts.servers = facts.search(image).servers();
        }
        Ok(facts)
    }

    fn take_the_word(&mut self, told: Explanation) {
        self.is_found = told.service.is_some();
        self.selinux = match told.selinux.as_str() {
            "off" => None,
            "enforcing" => Some(Selinux::Enforcing),
            _ => Some(Selinux::Permissive),
        };
        self.label = told.label.clone();
        self.declared_in = told.declared_in.clone();
        self.daemon_declares = told.uses_vintf.then_some(told.declared_in.is_some());
        self.refusals = told.history.iter().filter_map(Refusal::of_record).collect();
        self.told = Some(told);
    }

    fn read_the_files(&mut self) {
        let Some(image) = self.image() else { return };
        let instance = image.declarations().find(self.name.as_str());
        self.declared_in = instance.map(|instance| Place::whole(&instance.file).file);
        if image.has_main_contexts(self.registry) {
            self.label = image.contexts_of(self.registry).label(&self.registry.key(self.name));
            let is_permissive = image.files.is_running() && is_kernel_permissive();
            self.selinux =
                Some(if is_permissive { Selinux::Permissive } else { Selinux::Enforcing });
        }
    }

    pub fn image(&self) -> Option<&'a ParsedImage> {
        self.system.image.as_ref()
    }

    pub fn search(&self, image: &'a ParsedImage) -> ServerSearch<'a> {
        ServerSearch::new(image, self.registry, self.name)
    }

    /// Its entry, even in a manifest that is void.
    pub fn declaration(&self) -> Option<&'a Declaration> {
        self.image().filter(|_| self.registry != Registry::Vendor)?.manifests().find(self.name)
    }

    /// Whether it counts as declared, which an entry in a void manifest does not make it.
    pub fn is_declared(&self) -> bool {
        self.declared_in.is_some() || self.daemon_declares == Some(true)
    }

    /// Whether its form is one that a manifest can declare.
    pub fn is_hal(&self) -> bool {
        match self.registry {
            Registry::Hidl => true,
            Registry::System => self.name.hal().is_some(),
            Registry::Vendor => false,
        }
    }

    /// The programs, services and domains by which a log would know its servers.
    pub fn logged_servers(&self) -> BTreeSet<&'a str> {
        let log = &self.system.log;
        if !log.is_read() {
            return BTreeSet::new();
        }
        self.system.logged_actors().serving(self.name, &self.servers, self.image(), log)
    }

    /// What the log says of the name and of its servers, in its order.
    pub fn incidents(&self) -> Vec<&'a Incident> {
        let log = &self.system.log;
        let servers = self.logged_servers();
        let is_peer_call = |it: &Incident| it.kind == Logged::PeerCallDenied;
        let is_about_itself = |it: &&Incident| !is_peer_call(it) && !it.is_survived;
        let is_call_to_it = |it: &&Incident| {
            is_peer_call(it) && type_of(&it.target).is_some_and(|it| servers.contains(it))
        };
        let mut incidents = log.about(self.name);
        incidents.extend(log.done_by(servers.iter().copied()).into_iter().filter(is_about_itself));
        incidents.extend(log.done_by(log.waiters(self.name)).into_iter().filter(is_call_to_it));
        incidents.sort_by_key(|it| &it.first);
        incidents.dedup_by_key(|it| &it.first);
        incidents
    }

    /// Whether it is system_server's, and the logs do not show system_server to be up.
    pub fn awaits_the_framework(&self) -> bool {
        servers::is_system_servers(self.name) && !self.system.log.is_framework_up()
    }

    /// A client that waits for a manager itself is logged under that manager's name.
    pub fn is_a_manager(&self) -> bool {
        MANAGERS.contains(&self.name.as_str())
    }

    pub fn deaths_of_its_servers(&self) -> Vec<&'a Deaths> {
        self.system.log.deaths_of(self.logged_servers())
    }

    /// The first line of this kind about the name itself.
    pub fn logged(&self, kind: Logged) -> Option<&'a Quote> {
        let incidents = self.system.log.about(self.name);
        incidents.into_iter().find(|it| it.kind == kind).map(|it| &it.first)
    }

    /// A wait that has only begun counts if its server is down, or in an excerpt, which is too short
    /// to show whether it lasts.
    pub fn is_awaited_in_the_log(&self) -> bool {
        let is_down = |deaths: &&Deaths| deaths.fate != Fate::Recovered;
        self.wait.is_some_and(|wait| match wait.state {
            Waiting::Over => false,
            Waiting::Begun if self.system.log.is_excerpt() => true,
            Waiting::Begun => wait.seconds > 1 && self.deaths_of_its_servers().iter().any(is_down),
            Waiting::Blocked => true,
        })
    }

    /// As our own daemon tells it.
    pub fn registration(&self) -> Option<&Service> {
        self.told.as_ref()?.service.as_ref()
    }

    fn history(&self) -> impl Iterator<Item = &Record> {
        self.told.iter().flat_map(|told| &told.history)
    }

    pub fn records(&self, event: Event) -> impl Iterator<Item = &Record> {
        self.history().filter(move |record| record.event == event)
    }

    pub fn has(&self, event: Event) -> bool {
        self.records(event).next().is_some()
    }

    /// Those that would happen again.
    pub fn refusals(&self) -> impl Iterator<Item = &Refusal<'a>> {
        self.refusals.iter().filter(|refusal| !refusal.is_lifted)
    }

    pub fn was_refused_by(&self, rule: Rule) -> bool {
        self.refusals().any(|refusal| refusal.rule == rule)
    }

    /// Whether some process has had the name, or has tried to.
    pub fn was_offered(&self) -> bool {
        let was_served = self.history().any(|it| it.denial.is_none() && it.event != Event::Missed);
        let was_tried = self.refusals.iter().any(|it| it.permission == Permission::Add);
        self.is_found || was_served || was_tried
    }

    pub fn has_own_label(&self) -> bool {
        self.label.as_ref().is_some_and(|label| !label.is_default)
    }
}

fn registry_of(system: &SystemFacts, name: ServiceName) -> Registry {
    // `package::IFoo` is how hwservicemanager logs a name. Elsewhere it is a slip for an AIDL name.
    let is_logged_as_hidl =
        name.is_hidl() && name.instance().is_none() && !system.log.about(name).is_empty();
    if name.version().is_some() || is_logged_as_hidl {
        return Registry::Hidl;
    }
    if system.daemon.is_none() && servers::seems_vendors(name, system.image.as_ref(), &system.log) {
        return Registry::Vendor;
    }
    system.registry()
}

fn is_kernel_permissive() -> bool {
    std::fs::read("/sys/fs/selinux/enforce").is_ok_and(|mode| mode == b"0")
}
