//! Everything that is in trouble.

use super::causes::{self, RootCause, Sufferer};
use super::formats::wrong_format;
use super::inquiry::{conclude, Diagnosis};
use crate::chain::{Finding, Loading};
use crate::evidence::{Case, Scene};
use crate::log::{hidl_interface, Kind, Quote};
use crate::tree::Registry;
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

pub fn survey(scene: &Scene) -> Result<Survey> {
    let loading = Loading::examine(scene);
    let mut findings = Vec::from_iter(loading.errors().cloned());
    let mut seen = BTreeSet::new();
    for stranger in scene.overview.strangers.iter().filter(|it| seen.insert(it.pid)) {
        let who = scene.who(stranger.pid, stranger.uid, None, Some(stranger.last_ms_ago));
        findings.extend(scene.manager.map(|manager| wrong_format(manager, &who, stranger)));
    }

    let mut cases = Vec::new();
    for name in names(scene) {
        let case = Case::open(scene, name)?;
        let diagnosis = conclude(&case, &loading, Vec::new());
        if let Some(trouble) = classify(&case, &diagnosis) {
            let waits = case.wait.as_ref().map(|wait| (wait.first.clone(), wait.count));
            cases.push((case, Troubled { trouble, diagnosis, waits }));
        }
    }
    cases.sort_by_key(|(_, service)| service.trouble);
    let in_trouble =
        cases.iter().filter(|(_, it)| it.trouble != Trouble::Asked && scene.log.is_read());
    let sufferers =
        Vec::from_iter(in_trouble.map(|(case, it)| Sufferer { case, diagnosis: &it.diagnosis }));
    let (causes, unexplained) = match scene.log.is_read() {
        true => causes::find(&scene.log, &findings, &sufferers),
        false => Default::default(),
    };
    let services = cases.into_iter().map(|(_, service)| service).collect();
    Ok(Survey { findings, services, is_cut: scene.overview.is_cut, causes, unexplained })
}

fn names<'a>(scene: &'a Scene) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::from_iter(scene.overview.troubled.iter().map(String::as_str));
    // A denial names a HIDL interface alone, and a wait names its version and its instance too.
    let in_full = BTreeSet::from_iter(
        scene.log.names().filter(|it| it.contains('@')).filter_map(hidl_interface),
    );
    names.extend(
        scene.log.names().filter(|&it| !in_full.contains(it) && it != "android.hidl.base::IBase"),
    );
    let declared =
        scene.manager.filter(|_| scene.is_listed || scene.has_details()).map(|_| scene.declared());
    names.extend(
        declared
            .into_iter()
            .flatten()
            .map(String::as_str)
            .filter(|&it| !scene.registered.contains(it)),
    );
    names
}

fn classify(case: &Case, diagnosis: &Diagnosis) -> Option<Trouble> {
    // Apps try for services that are not theirs on every phone.
    let is_an_apps_try = |it: &crate::evidence::Refused| {
        let is_app =
            it.record.label.as_deref().and_then(type_of).is_some_and(|it| it.contains("_app"));
        is_app
            && it.logged.is_some()
            && it.denial.permission == Permission::Find
            && case.scene.manager.is_none()
    };
    let is_denied = case.denials().any(|it| !is_an_apps_try(&it))
        || case.logged(&[Kind::Refused, Kind::MustBeDeclared]).is_some();
    if case.is_found {
        return is_denied.then_some(Trouble::Denied);
    }
    let is_live = case.scene.manager.is_some() && case.registry != Registry::Hidl;
    let mut stated = case.tree().into_iter().flat_map(|tree| tree.services().stating(case.name));
    let is_at_rest =
        is_live && (stated.any(|service| service.is_disabled) || case.has(Event::Unregistered));
    let is_awaited = !case.known.waiters.is_empty() || case.known.start.is_some();
    // A client that has stopped waiting may have died of it.
    let has_grave_cause = case.incidents().iter().any(|it| it.is_grave())
        && diagnosis.root_cause().is_some_and(|it| it.logged.is_some());
    let is_logged =
        case.is_awaited_in_the_log() && !is_at_rest || case.wait.is_some() && has_grave_cause;
    let was_tried = case.has(Event::Missed)
        || case.denials().next().is_some()
        || case.logged(&[Kind::Undeclared]).is_some();
    let tests = [
        (Trouble::Awaited, is_awaited || is_logged),
        (Trouble::Denied, is_denied),
        (Trouble::Died, case.has(Event::Died) || has_grave_cause),
        (Trouble::Absent, is_live && case.scene.declared().contains(case.name) && !is_at_rest),
        (Trouble::Asked, was_tried && !is_at_rest),
    ];
    let (trouble, _) = tests.into_iter().find(|(_, applies)| *applies)?;
    Some(trouble)
}
