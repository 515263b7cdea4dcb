//! Everything that is in trouble.

use super::one_service::Diagnosis;
use super::root_causes::{self, RootCause, Sufferer};
use crate::diagnosis::checks::{protocol, Finding, Loading};
use crate::diagnosis::facts::{Refusal, Registry, ServiceFacts, SystemFacts};
use crate::diagnosis::log::{Logged, Quote};
use android_image::tools::ServiceName;
use anyhow::Result;
use binder_ipc::report::{Event, Permission};
use serde::Serialize;
use std::collections::BTreeSet;

/// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Trouble {
    Awaited,
    Denied,
    Died,
    Absent,
    /// Programs look for what is optional all the time, so this alone is no fault.
    Asked,
}

#[derive(Debug, Serialize)]
pub struct Troubled {
    pub trouble: Trouble,
    #[serde(flatten)]
    pub diagnosis: Diagnosis,
    /// The log's first line of waiting for it, and how many there are.
    pub waits: Option<(Quote, u64)>,
}

#[derive(Debug, Serialize)]
pub struct Survey {
    /// What concerns no one name.
    pub findings: Vec<Finding>,
    pub services: Vec<Troubled>,
    /// Whether the daemon has more names in trouble than it tells at once.
    pub is_cut: bool,
    /// With a log: the few faults that explain the rest, the one that explains most first.
    pub causes: Vec<RootCause>,
    /// With a log: the names in trouble that none of them explains.
    pub unexplained: Vec<String>,
}

impl Survey {
    pub fn is_clean(&self) -> bool {
        let is_calm = self.services.iter().all(|it| it.trouble == Trouble::Asked);
        is_calm && self.findings.is_empty() && self.causes.is_empty()
    }
}

pub fn survey(system: &SystemFacts) -> Result<Survey> {
    let loading = Loading::examine(system);
    let mut findings = Vec::from_iter(loading.errors().cloned());
    findings.extend(protocol::of_all_callers(system));

    let mut troubled = Vec::new();
    for name in names(system) {
        let facts = ServiceFacts::gather(system, name)?;
        let diagnosis = Diagnosis::of(&facts, &loading, Vec::new());
        if let Some(trouble) = classify(&facts, &diagnosis) {
            let waits = facts.wait.as_ref().map(|wait| (wait.first.clone(), wait.count));
            troubled.push((facts, Troubled { trouble, diagnosis, waits }));
        }
    }
    troubled.sort_by_key(|(_, service)| service.trouble);
    let in_trouble = troubled.iter().filter(|(_, it)| it.trouble != Trouble::Asked);
    let sufferers =
        Vec::from_iter(in_trouble.map(|(facts, it)| Sufferer { facts, diagnosis: &it.diagnosis }));
    let (causes, unexplained) = match system.log.is_read() {
        true => root_causes::find(&system.log, &findings, &sufferers),
        false => Default::default(),
    };
    let services = troubled.into_iter().map(|(_, service)| service).collect();
    Ok(Survey { findings, services, is_cut: system.overview.is_cut, causes, unexplained })
}

fn names<'a>(system: &'a SystemFacts) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::from_iter(system.overview.troubled.iter().map(String::as_str));
    let logged = || system.log.names().map(ServiceName::new).filter(|name| !name.is_hidl_base());
    // A denial names a HIDL interface alone, and a wait names its version and its instance too.
    let in_full = BTreeSet::from_iter(
        logged().filter(|it| it.version().is_some()).map(ServiceName::interface),
    );
    let is_told_in_full =
        |name: ServiceName| name.version().is_none() && in_full.contains(name.as_str());
    names.extend(logged().filter(|&name| !is_told_in_full(name)).map(ServiceName::as_str));
    if system.knows_what_is_registered() {
        names.extend(
            system.declared().iter().map(String::as_str).filter(|it| !system.is_listed(it)),
        );
    }
    names
}

fn classify(facts: &ServiceFacts, diagnosis: &Diagnosis) -> Option<Trouble> {
    let is_denied = is_denied(facts);
    if facts.is_found {
        return is_denied.then_some(Trouble::Denied);
    }
    let has_its_daemon = facts.system.daemon.is_some() && facts.registry != Registry::Hidl;
    let is_at_rest = has_its_daemon && is_lazy(facts);
    let has_grave_incident = facts.incidents().iter().any(|it| it.is_grave());
    let has_failed =
        has_grave_incident && diagnosis.root_cause().is_some_and(|it| it.logged.is_some());

    let is_awaited_now =
        facts.told.as_ref().is_some_and(|it| !it.waiters.is_empty() || it.start.is_some());
    let is_awaited_in_the_log = facts.is_awaited_in_the_log() && !is_at_rest;
    // A client that has stopped waiting may have died of it.
    let was_awaited_in_vain = facts.wait.is_some() && has_failed;
    let should_be_there = has_its_daemon && facts.system.declared().contains(facts.name.as_str());
    let was_refused = facts.refusals().next().is_some();
    let was_asked_for =
        facts.has(Event::Missed) || was_refused || facts.logged(Logged::Undeclared).is_some();
    let tests = [
        (Trouble::Awaited, is_awaited_now || is_awaited_in_the_log || was_awaited_in_vain),
        (Trouble::Denied, is_denied),
        (Trouble::Died, facts.has(Event::Died) || has_failed),
        (Trouble::Absent, should_be_there && !is_at_rest),
        (Trouble::Asked, was_asked_for && !is_at_rest),
    ];
    let (trouble, _) = tests.into_iter().find(|(_, applies)| *applies)?;
    Some(trouble)
}

fn is_denied(facts: &ServiceFacts) -> bool {
    // Every phone's log has apps that try for services that are not theirs.
    let has_only_a_log = facts.system.daemon.is_none();
    let is_an_apps_try =
        |it: &Refusal| has_only_a_log && it.permission == Permission::Find && it.actor.is_app();
    let has_complaint =
        [Logged::Refused, Logged::MustBeDeclared].into_iter().any(|it| facts.logged(it).is_some());
    has_complaint || facts.refusals().any(|it| !is_an_apps_try(it))
}

fn is_lazy(facts: &ServiceFacts) -> bool {
    let stating = facts.image().map(|image| image.services().stating(facts.name));
    let starts_on_demand = stating.into_iter().flatten().any(|service| service.is_disabled);
    starts_on_demand || facts.has(Event::Unregistered)
}
