//! Everything that is in trouble.

use super::course::Course;
use super::diagnosis::Diagnosis;
use super::names::{self, Name, Trouble};
use super::root_causes::{self, RootCause};
use super::trail::Tracker;
use super::{harm, remarks};
use crate::diagnosis::checks::{protocol, Finding, Loading};
use crate::diagnosis::facts::SystemFacts;
use crate::diagnosis::log::{Log, Origin, Quote};
use crate::verdict::Verdict;
use anyhow::Result;
use serde::Serialize;
use std::collections::BTreeSet;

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
    /// With a log: how far the boot came.
    pub boot: Option<Course>,
    /// What concerns no one name.
    pub findings: Vec<Finding>,
    pub services: Vec<Troubled>,
    /// Whether the daemon has more names in trouble than it tells at once.
    pub is_cut: bool,
    /// With a log: the few faults that explain the rest, the one to mend first at the start.
    pub causes: Vec<RootCause>,
    /// With a log: the names in trouble whose cause it does not show.
    pub unexplained: Vec<String>,
    /// With a log: its refusals and deaths that have led to no harm.
    pub remarks: Vec<Finding>,
}

impl Survey {
    pub fn is_clean(&self) -> bool {
        let is_calm = self.services.iter().all(|it| it.trouble == Trouble::Asked);
        is_calm && self.findings.is_empty() && self.causes.is_empty()
    }

    pub fn verdict(&self, log: &Log) -> Verdict {
        // A device that runs speaks for itself, however far its boot has come.
        let is_settled =
            self.boot.as_ref().is_none_or(Course::is_settled) || log.origin == Origin::Device;
        match self.is_clean() {
            true if !is_settled || !log.doubts.is_empty() => Verdict::Unknown,
            is_clean => is_clean.into(),
        }
    }
}

pub fn survey(system: &SystemFacts) -> Result<Survey> {
    let log = &system.log;
    let loading = Loading::examine(system);
    let names = names::examine(system, &loading)?;
    // What only a whole log tells of counts if a harm leads to it.
    let counts = |it: &&Finding| !it.is_only_logged() || log.is_excerpt();
    let mut findings = Vec::from_iter(loading.errors().filter(counts).cloned());
    findings.extend(protocol::of_all_callers(system));

    let mut causes = Vec::new();
    if log.is_read() {
        let harms = harm::find(log, &findings, &names);
        let tracker = Tracker::new(log, &loading, &names, &harms);
        let trails = harms.iter().filter_map(|&harm| Some((harm, tracker.follow(harm)?)));
        causes = root_causes::gather(log, trails.collect());
    }
    let is_a_cause = |it: &&Finding| causes.iter().any(|cause| cause.finding.logged == it.logged);
    findings.extend(loading.errors().filter(|it| !counts(it)).filter(is_a_cause).cloned());
    let remarks = remarks::find(log, &loading, &names, &causes);

    let unexplained = Vec::from_iter(causes.iter().filter_map(|it| it.unexplained.clone()));
    let on_trails = causes.iter().flat_map(|it| &it.explains).chain(&unexplained).collect();
    let mut services = Vec::from_iter(names.into_iter().filter_map(|it| troubled(it, &on_trails)));
    services.sort_by_key(|service| service.trouble);
    Ok(Survey {
        boot: Course::of(log),
        findings,
        services,
        is_cut: system.overview.is_cut,
        unexplained,
        causes,
        remarks,
    })
}

fn troubled(name: Name, on_trails: &BTreeSet<&String>) -> Option<Troubled> {
    let Name { facts, mut diagnosis, trouble } = name;
    let trouble = match trouble {
        // A program has died for want of it.
        None | Some(Trouble::Asked) if on_trails.contains(&diagnosis.name) => {
            match (facts.wait, facts.refusals().next()) {
                (Some(_), _) => Trouble::Awaited,
                (None, Some(_)) => Trouble::Denied,
                (None, None) => Trouble::Died,
            }
        }
        trouble => trouble?,
    };
    if trouble == Trouble::Asked && facts.system.log.is_read() {
        diagnosis.findings.iter_mut().for_each(|finding| finding.fix = None);
    }
    let waits = facts.wait.map(|wait| (wait.first.clone(), wait.count));
    Some(Troubled { trouble, diagnosis, waits })
}
