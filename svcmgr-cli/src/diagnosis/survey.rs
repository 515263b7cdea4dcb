//! Everything that is in trouble.

use super::case::Case;
use super::finding::Finding;
use super::formats::wrong_format;
use super::inquiry::{conclude, Diagnosis};
use super::scene::Scene;
use anyhow::Result;
use binder_ipc::report::Event;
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
}

#[derive(Debug, Serialize)]
pub struct Survey {
    /// What concerns no one name.
    pub findings: Vec<Finding>,
    pub services: Vec<Troubled>,
    /// Whether the daemon has more names in trouble than it tells at once.
    pub is_cut: bool,
}

impl Survey {
    pub fn is_clean(&self) -> bool {
        self.findings.is_empty() && self.services.iter().all(|it| it.trouble == Trouble::Asked)
    }
}

pub fn survey(scene: &Scene) -> Result<Survey> {
    let errors = scene.overview.vintf_errors.iter();
    let mut findings = Vec::from_iter(errors.map(|error| Finding::void_manifest(error)));
    let mut seen = BTreeSet::new();
    for stranger in scene.overview.strangers.iter().filter(|it| seen.insert(it.pid)) {
        let who = scene.who(stranger.pid, stranger.uid, None, Some(stranger.last_ms_ago));
        findings.push(wrong_format(scene.manager, &who, stranger));
    }

    let declared = scene.declared();
    let mut names = BTreeSet::from_iter(scene.overview.troubled.iter().map(String::as_str));
    names.extend(scene.logs.denials.iter().map(|record| record.name.as_str()));
    let expected = declared.union(&scene.logs.wanted).map(String::as_str);
    names.extend(expected.filter(|&name| !scene.registered.contains(name)));

    let mut services = Vec::new();
    for name in names {
        let case = Case::open(scene, name)?;
        if let Some(trouble) = classify(&case, declared.contains(name)) {
            services.push(Troubled { trouble, diagnosis: conclude(&case, None) });
        }
    }
    services.sort_by_key(|service| service.trouble);
    Ok(Survey { findings, services, is_cut: scene.overview.is_cut })
}

fn classify(case: &Case, is_declared: bool) -> Option<Trouble> {
    let is_denied = case.denials().next().is_some();
    if case.is_found {
        return is_denied.then_some(Trouble::Denied);
    }
    let mut providers = case.scene.tree.iter().flat_map(|tree| tree.providers_of(case.name));
    let is_lazy = providers.any(|service| service.is_disabled);
    let is_at_rest = is_lazy || case.has(Event::Unregistered);
    let is_logged = case.scene.logs.wanted.contains(case.name);
    let is_awaited = !case.known.waiters.is_empty() || case.known.start.is_some();
    let tests = [
        (Trouble::Awaited, is_awaited || is_logged && !is_at_rest),
        (Trouble::Denied, is_denied),
        (Trouble::Died, case.has(Event::Died)),
        (Trouble::Absent, is_declared && !is_at_rest),
        (Trouble::Asked, case.has(Event::Missed) && !is_at_rest),
    ];
    let (trouble, _) = tests.into_iter().find(|(_, applies)| *applies)?;
    Some(trouble)
}
