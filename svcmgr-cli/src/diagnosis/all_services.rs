//! Everything that is in trouble.

use super::one_service::{conclude, Diagnosis};
use super::root_causes::{self, RootCause, Sufferer};
use super::wrong_protocol::wrong_protocol;
use crate::chain::{Finding, Loading};
use crate::evidence::{ServiceEvidence, SystemEvidence};
use crate::image::Registry;
use crate::log::{hidl_interface, Kind, Quote};
use android_image::sepolicy::type_of;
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

pub fn survey(system: &SystemEvidence) -> Result<Survey> {
    let loading = Loading::examine(system);
    let mut findings = Vec::from_iter(loading.errors().cloned());
    let mut seen = BTreeSet::new();
    for mismatch in system.overview.strangers.iter().filter(|it| seen.insert(it.pid)) {
        let who = system.who(mismatch.pid, mismatch.uid, None, Some(mismatch.last_ms_ago));
        findings.extend(
            system.manager.map(|manager| wrong_protocol(manager.dialect(), &who, mismatch)),
        );
    }

    let mut troubled = Vec::new();
    for name in names(system) {
        let evidence = ServiceEvidence::open(system, name)?;
        let diagnosis = conclude(&evidence, &loading, Vec::new());
        if let Some(trouble) = classify(&evidence, &diagnosis) {
            let waits = evidence.wait.as_ref().map(|wait| (wait.first.clone(), wait.count));
            troubled.push((evidence, Troubled { trouble, diagnosis, waits }));
        }
    }
    troubled.sort_by_key(|(_, service)| service.trouble);
    let in_trouble =
        troubled.iter().filter(|(_, it)| it.trouble != Trouble::Asked && system.log.is_read());
    let sufferers = Vec::from_iter(
        in_trouble.map(|(evidence, it)| Sufferer { evidence, diagnosis: &it.diagnosis }),
    );
    let (causes, unexplained) = match system.log.is_read() {
        true => root_causes::find(&system.log, &findings, &sufferers),
        false => Default::default(),
    };
    let services = troubled.into_iter().map(|(_, service)| service).collect();
    Ok(Survey { findings, services, is_cut: system.overview.is_cut, causes, unexplained })
}

fn names<'a>(system: &'a SystemEvidence) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::from_iter(system.overview.troubled.iter().map(String::as_str));
    // A denial names a HIDL interface alone, and a wait names its version and its instance too.
    let in_full = BTreeSet::from_iter(
        system.log.names().filter(|it| it.contains('@')).filter_map(hidl_interface),
    );
    names.extend(
        system.log.names().filter(|&it| !in_full.contains(it) && it != "android.hidl.base::IBase"),
    );
    let declared = system
        .manager
        .filter(|_| system.is_listed || system.has_details())
        .map(|_| system.declared());
    names.extend(
        declared
            .into_iter()
            .flatten()
            .map(String::as_str)
            .filter(|&it| !system.registered.contains(it)),
    );
    names
}

fn classify(evidence: &ServiceEvidence, diagnosis: &Diagnosis) -> Option<Trouble> {
    // Apps try for services that are not theirs on every phone.
    let is_an_apps_try = |it: &crate::evidence::Refused| {
        let is_app =
            it.record.label.as_deref().and_then(type_of).is_some_and(|it| it.contains("_app"));
        is_app
            && it.logged.is_some()
            && it.denial.permission == Permission::Find
            && evidence.system.manager.is_none()
    };
    let is_denied = evidence.denials().any(|it| !is_an_apps_try(&it))
        || evidence.logged(&[Kind::Refused, Kind::MustBeDeclared]).is_some();
    if evidence.is_found {
        return is_denied.then_some(Trouble::Denied);
    }
    let is_live = evidence.system.manager.is_some() && evidence.registry != Registry::Hidl;
    let mut stated =
        evidence.image().into_iter().flat_map(|image| image.services().stating(evidence.name));
    let is_at_rest =
        is_live && (stated.any(|service| service.is_disabled) || evidence.has(Event::Unregistered));
    let is_awaited = !evidence.known.waiters.is_empty() || evidence.known.start.is_some();
    // A client that has stopped waiting may have died of it.
    let has_grave_cause = evidence.incidents().iter().any(|it| it.is_grave())
        && diagnosis.root_cause().is_some_and(|it| it.logged.is_some());
    let is_logged = evidence.is_awaited_in_the_log() && !is_at_rest
        || evidence.wait.is_some() && has_grave_cause;
    let was_tried = evidence.has(Event::Missed)
        || evidence.denials().next().is_some()
        || evidence.logged(&[Kind::Undeclared]).is_some();
    let tests = [
        (Trouble::Awaited, is_awaited || is_logged),
        (Trouble::Denied, is_denied),
        (Trouble::Died, evidence.has(Event::Died) || has_grave_cause),
        (
            Trouble::Absent,
            is_live && evidence.system.declared().contains(evidence.name) && !is_at_rest,
        ),
        (Trouble::Asked, was_tried && !is_at_rest),
    ];
    let (trouble, _) = tests.into_iter().find(|(_, applies)| *applies)?;
    Some(trouble)
}
