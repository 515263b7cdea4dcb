//! Each name that the daemon or a log knows of, and the trouble that it is in.

use super::diagnosis::Diagnosis;
use crate::diagnosis::checks::Loading;
use crate::diagnosis::facts::{Refusal, Registry, ServiceFacts, SystemFacts, Witness};
use crate::diagnosis::log::{Boot, Logged, Origin};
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

pub(super) struct Name<'a> {
    pub facts: ServiceFacts<'a>,
    pub diagnosis: Diagnosis,
    pub trouble: Option<Trouble>,
}

impl Name<'_> {
    pub fn is_in_trouble(&self) -> bool {
        self.trouble.is_some_and(|it| it != Trouble::Asked)
    }
}

pub(super) fn examine<'a>(system: &'a SystemFacts, loading: &Loading) -> Result<Vec<Name<'a>>> {
    let examine = |name| {
        let facts = ServiceFacts::gather(system, name)?;
        let diagnosis = Diagnosis::of(&facts, loading, Vec::new());
        Ok(Name { trouble: classify(&facts, &diagnosis), facts, diagnosis })
    };
    names(system).into_iter().map(examine).collect()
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
    let has_failed = facts.system.log.is_excerpt()
        && facts.incidents().iter().any(|it| it.is_refusal())
        && diagnosis.root_cause().is_some_and(|it| it.logged.is_some());

    let is_awaited_now =
        facts.told.as_ref().is_some_and(|it| !it.waiters.is_empty() || it.start.is_some());
    let is_awaited_in_the_log = facts.is_awaited_in_the_log() && !is_at_rest && !is_not_due(facts);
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

/// In every boot, native programs wait for system_server's names until it has come that far.
fn is_not_due(facts: &ServiceFacts) -> bool {
    const USUAL_WAIT: u64 = 30;
    let log = &facts.system.log;
    let is_booting = log.boots.iter().any(Boot::is_unfinished) && !log.is_excerpt();
    facts.awaits_the_framework()
        && is_booting
        && facts.wait.is_some_and(|it| it.seconds < USUAL_WAIT)
}

/// A whole saved log shows what a refusal has led to, and is judged by that. On a device, the log
/// stands in for what our own daemon would tell.
fn is_denied(facts: &ServiceFacts) -> bool {
    let is_excerpt = facts.system.log.is_excerpt();
    let is_on_a_device = facts.system.log.origin == Origin::Device;
    // Every phone's log has apps that try for services that are not theirs.
    let is_an_apps_try = |it: &Refusal| it.permission == Permission::Find && it.actor.is_app();
    let counts = |refusal: &Refusal| match refusal.witness {
        Witness::Daemon { .. } => true,
        Witness::Log(_) => is_on_a_device || is_excerpt && !is_an_apps_try(refusal),
    };
    let complaints = [Logged::Refused, Logged::MustBeDeclared, Logged::SuperclassUndeclared];
    let has_complaint = complaints.into_iter().any(|it| facts.logged(it).is_some());
    (is_excerpt || is_on_a_device) && has_complaint || facts.refusals().any(counts)
}

fn is_lazy(facts: &ServiceFacts) -> bool {
    let stating = facts.image().map(|image| image.services().stating(facts.name));
    let starts_on_demand = stating.into_iter().flatten().any(|service| service.is_disabled);
    starts_on_demand || facts.has(Event::Unregistered)
}
