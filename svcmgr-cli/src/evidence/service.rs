//! What is known of one name: from our daemon, or else pieced together from files and logs.

use super::system::SystemEvidence;
use crate::image::{self, fixes, Certainty, Declaration, ParsedImage, Provider, Registry};
use crate::log::{Incident, Kind, Quote, Wait};
use android_image::sepolicy::type_of;
use anyhow::Result;
use binder_ipc::answer;
use binder_ipc::report::{Denial, Event, Explanation, Permission, Record, Rule};
use std::collections::BTreeSet;

pub struct ServiceEvidence<'a> {
    pub system: &'a SystemEvidence<'a>,
    pub name: &'a str,
    pub registry: Registry,
    pub known: Explanation,
    pub is_found: bool,
    /// Whether `known` is the daemon's own word, with times and counts.
    pub is_first_hand: bool,
    pub wait: Option<Wait<'a>>,
    logged_denials: Vec<(Record, &'a Quote)>,
    /// Init's services that seem to serve it. They are looked for only if it is not registered.
    pub providers: Vec<Provider<'a>>,
}

/// A denial that would happen again.
#[derive(Clone, Copy)]
pub struct Refused<'a> {
    pub record: &'a Record,
    pub denial: &'a Denial,
    pub logged: Option<&'a Quote>,
}

impl<'a> ServiceEvidence<'a> {
    pub fn open(system: &'a SystemEvidence<'a>, name: &'a str) -> Result<ServiceEvidence<'a>> {
        let registry = registry_of(system, name);
        let manager = system.manager.filter(|_| registry == system.registry());
        let is_first_hand = manager.is_some() && system.has_details();
        let (known, is_found) = match manager {
            Some(manager) if is_first_hand => {
                let known = manager.explain(name)?;
                let is_found = known.service.is_some();
                (known, is_found)
            }
            Some(manager) => (piece_together(system, registry, name), manager.has(name)?),
            None => (piece_together(system, registry, name), false),
        };
        let as_record = |it: &'a Incident| Some((record_of(it, &known, is_found)?, &it.first));
        let logged_denials = system.log.about(name).into_iter().filter_map(as_record).collect();
        let image = system.image.as_ref().filter(|_| !is_found);
        let wait = system.log.wait_for(name);
        Ok(ServiceEvidence {
            system,
            name,
            registry,
            known,
            is_found,
            is_first_hand,
            wait,
            logged_denials,
            providers: image
                .map(|image| image::providers(image, registry, name))
                .unwrap_or_default(),
        })
    }

    pub fn image(&self) -> Option<&'a ParsedImage> {
        self.system.image.as_ref()
    }

    /// Its entry, even in a manifest that is void.
    pub fn declaration(&self) -> Option<&'a Declaration> {
        self.image().filter(|_| self.registry != Registry::Vendor)?.manifests().find(self.name)
    }

    /// Whether its form is one that a manifest can declare.
    pub fn is_hal(&self) -> bool {
        self.registry == Registry::Hidl
            || self.registry == Registry::System && fixes::split_hal(self.name).is_some()
    }

    /// The programs, services and domains that serve it, by the files or else by the log.
    pub fn servers(&self) -> BTreeSet<&'a str> {
        let log = &self.system.log;
        let mut servers = BTreeSet::new();
        if !log.is_read() {
            return servers;
        }
        for Provider { service, .. } in &self.providers {
            servers.extend([service.name.as_str(), &service.program]);
            servers.extend(self.image().and_then(|image| image.domain_of(service)));
        }
        let offers = log.about(self.name).into_iter().filter(|it| !it.is_a_clients());
        servers.extend(offers.flat_map(Incident::actors));
        if self.providers.iter().all(|it| it.certainty == Certainty::Guess) {
            servers.extend(log.likely_servers(self.name));
        }
        // A line that has a program's path may also have given init's name for it.
        let own_deeds = log.done_by(servers.clone()).into_iter().filter(|it| !it.actor.is_empty());
        servers.extend(own_deeds.flat_map(Incident::actors));
        servers
    }

    /// What the log says of the name and of its servers, in its order.
    pub fn incidents(&self) -> Vec<&'a Incident> {
        const IBASE: &str = "android.hidl.base::IBase";
        let log = &self.system.log;
        let servers = self.servers();
        let mut incidents = log.about(self.name);
        let deeds = log.done_by(servers.iter().copied()).into_iter();
        incidents.extend(deeds.filter(|it| {
            it.name.is_empty() && it.kind != Kind::PeerCallDenied || it.name == IBASE
        }));
        let is_towards_it = |it: &&Incident| {
            it.kind == Kind::PeerCallDenied
                && type_of(&it.target).is_some_and(|it| servers.contains(it))
        };
        let waiters = self.wait.iter().flat_map(|wait| wait.waiters.iter().copied());
        incidents.extend(log.done_by(waiters).into_iter().filter(is_towards_it));
        incidents.sort_by_key(|it| &it.first);
        incidents.dedup_by_key(|it| &it.first);
        incidents
    }

    pub fn logged(&self, kinds: &[Kind]) -> Option<&'a Incident> {
        self.system.log.about(self.name).into_iter().find(|it| kinds.contains(&it.kind))
    }

    pub fn is_awaited_in_the_log(&self) -> bool {
        self.wait.as_ref().is_some_and(|wait| !wait.is_over)
    }

    pub fn records(&self, event: Event) -> impl Iterator<Item = &Record> {
        self.known.history.iter().filter(move |record| record.event == event)
    }

    pub fn has(&self, event: Event) -> bool {
        self.records(event).next().is_some()
    }

    fn all_records(&self) -> impl Iterator<Item = (&Record, Option<&Quote>)> {
        let logged = self.logged_denials.iter().map(|(record, quote)| (record, Some(*quote)));
        self.known.history.iter().map(|record| (record, None)).chain(logged)
    }

    pub fn denials(&self) -> impl Iterator<Item = Refused<'_>> {
        let all = self.all_records().filter_map(|(record, logged)| {
            Some(Refused { record, denial: record.denial.as_ref()?, logged })
        });
        all.filter(|it| !it.denial.is_lifted)
    }

    pub fn was_refused_by(&self, rule: Rule) -> bool {
        self.denials().any(|it| it.denial.rule == rule)
    }

    /// Whether some process has had the name, or has tried to.
    pub fn was_offered(&self) -> bool {
        let is_offer = |record: &Record| match &record.denial {
            Some(denial) => denial.permission == Permission::Add,
            None => record.event != Event::Missed,
        };
        self.is_found || self.all_records().any(|(record, _)| is_offer(record))
    }

    pub fn has_own_label(&self) -> bool {
        self.known.label.as_ref().is_some_and(|label| !label.is_default)
    }

    pub fn actor(&self, record: &Record) -> String {
        let seen_ms_ago = (record.count > 0).then_some(record.last_ms_ago);
        self.system.who(record.pid, record.uid, record.label.as_deref(), seen_ms_ago)
    }
}

fn registry_of(system: &SystemEvidence, name: &str) -> Registry {
    if fixes::is_hidl_name(name)
        || system.log.about(name).iter().any(|it| it.target.contains("hwservice"))
    {
        return Registry::Hidl;
    }
    let is_labelled = |registry| {
        system.image.as_ref().is_some_and(|image| image.own_type(registry, name).is_some())
    };
    let is_declared =
        || system.image.as_ref().is_some_and(|image| image.manifests().find(name).is_some());
    let is_vendors = || {
        system.log.about(name).iter().any(|it| it.target.contains("vndservice"))
            || is_labelled(Registry::Vendor) && !is_labelled(Registry::System) && !is_declared()
    };
    if system.manager.is_none() && is_vendors() {
        return Registry::Vendor;
    }
    system.registry()
}

/// A log gives no times, and its record's count is left at 0 to say so.
fn record_of(incident: &Incident, known: &Explanation, is_found: bool) -> Option<Record> {
    let permission = match incident.kind {
        Kind::AddDenied => Permission::Add,
        Kind::FindDenied => Permission::Find,
        _ => return None,
    };
    let is_relabelled = known.label.as_ref().is_some_and(|label| label.context != incident.target);
    let denial = answer!(Denial {
        permission,
        rule: Rule::Policy,
        target: Some(incident.target.clone()),
        is_lifted: is_relabelled || is_found && permission == Permission::Add,
    });
    Some(answer!(Record {
        event: Event::Denied,
        name: incident.name.clone(),
        pid: incident.pid.unwrap_or(0),
        uid: incident.uid.unwrap_or(u32::MAX),
        label: Some(incident.actor.clone()),
        denial: Some(denial),
    }))
}

fn piece_together(system: &SystemEvidence, registry: Registry, name: &str) -> Explanation {
    let labelled = system.image.as_ref().filter(|image| image.has_main_contexts(registry));
    let label = labelled.and_then(|image| image.contexts_of(registry).label(&registry.key(name)));
    let selinux = match labelled {
        None => "off",
        Some(image) if image.files.is_running() && is_permissive() => "permissive",
        Some(_) => "enforcing",
    };
    let (uses_vintf, declared_in) = declaration(system, registry, name);
    answer!(Explanation {
        selinux: selinux.into(),
        label,
        declared_in,
        uses_vintf,
        vintf_errors: system.overview.vintf_errors.clone(),
    })
}

/// Whether a daemon has said if the name is declared, and where it is.
fn declaration(system: &SystemEvidence, registry: Registry, name: &str) -> (bool, Option<String>) {
    let instance = system.image.as_ref().and_then(|image| image.declarations().find(name));
    let file = instance.map(|instance| instance.file.display().to_string());
    let manager =
        system.manager.filter(|_| registry == Registry::System && fixes::split_hal(name).is_some());
    match manager.map(|manager| manager.is_declared(name)) {
        Some(Ok(true)) => (true, file.or(Some("a VINTF manifest".into()))),
        Some(Ok(false)) => (true, file),
        _ => (false, file),
    }
}

fn is_permissive() -> bool {
    std::fs::read("/sys/fs/selinux/enforce").is_ok_and(|mode| mode == b"0")
}
