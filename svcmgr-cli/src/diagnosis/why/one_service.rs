//! All the findings about one name, with the root cause first.

use super::course::Course;
use crate::diagnosis::checks::{self, expectations, lifecycle, naming, protocol};
use crate::diagnosis::checks::{Answer, Cause, Finding, Link, Loading, Scope, Severity, Walk};
use crate::diagnosis::facts::{Registry, ServiceFacts, SystemFacts};
use crate::diagnosis::log::{Deaths, Log, Waiting, MANAGERS};
use crate::verdict::Verdict;
use android_image::tools::ServiceName;
use anyhow::Result;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Diagnosis {
    pub name: String,
    /// None if no manager could be asked, or it would not say.
    pub found: Option<bool>,
    pub findings: Vec<Finding>,
    /// Empty for a name that is registered.
    pub links: Vec<Standing>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    Holds,
    Broken,
    Unknown,
}

#[derive(Debug, Serialize)]
pub struct Standing {
    pub link: Link,
    pub state: LinkState,
    pub reason: Option<&'static str>,
}

impl Standing {
    fn of((link, answer): (Link, &Answer)) -> Standing {
        let state = match answer {
            Answer::Holds => LinkState::Holds,
            Answer::Broken(_) => LinkState::Broken,
            Answer::Unknown(_) => LinkState::Unknown,
        };
        Standing { link, state, reason: answer.why_unknown() }
    }
}

impl Diagnosis {
    /// `findings` are those that the caller has made already.
    pub(super) fn of(
        facts: &ServiceFacts,
        loading: &Loading,
        mut findings: Vec<Finding>,
    ) -> Diagnosis {
        let mut links = Vec::new();
        findings.extend(lifecycle::history(facts));
        if facts.is_found {
            findings.extend(protocol::about_the_name(facts));
            findings.extend(checks::registered_name(facts));
        } else if let Some(finding) = naming::on_another_device(facts) {
            findings.extend(expectations::of_clients(facts));
            findings.push(finding);
        } else {
            let walk = checks::walk(facts, loading, &Scope::SURE);
            findings.extend(expectations::of_clients(facts));
            findings.extend(protocol::about_the_name(facts));
            findings.extend(obstacles(facts, &walk));
            links = walk.answers().map(Standing::of).collect();
        }
        findings.sort_by_key(Finding::rank);
        Diagnosis { name: facts.name.to_string(), found: is_found(facts), findings, links }
    }

    /// The first broken link. The matrix does not count: it can fail a build, but stops no service.
    pub fn root_cause(&self) -> Option<&Finding> {
        self.findings.iter().find(|it| it.link().is_some() && it.cause() != Cause::WrongVersion)
    }
}

pub fn diagnose(system: &SystemFacts, name: &str) -> Result<(Diagnosis, Verdict)> {
    let facts = ServiceFacts::gather(system, name)?;
    let findings = [lifecycle::health(&facts), naming::hidl_name(&facts)].into_iter().flatten();
    let diagnosis = Diagnosis::of(&facts, &Loading::examine(system), findings.collect());
    let verdict = verdict(&facts, &diagnosis);
    Ok((diagnosis, verdict))
}

fn obstacles(facts: &ServiceFacts, walk: &Walk) -> Vec<Finding> {
    let spelling = naming::spelling(facts);
    let mut findings =
        Vec::from_iter(walk.findings().filter(|it| it.severity() <= Severity::Warning).cloned());
    findings.extend(expectations::of_a_manifest(facts));
    findings.extend(expectations::of_init(facts));
    if spelling.is_wrong {
        findings.iter_mut().for_each(|finding| finding.fix = None);
    }
    findings.extend(spelling.findings);
    findings
}

/// A lookup that is denied looks like one that misses. Only a list without the name tells them apart.
fn is_found(facts: &ServiceFacts) -> Option<bool> {
    let is_unlisted =
        facts.system.listed.as_ref().is_some_and(|it| !it.contains(facts.name.as_str()));
    let is_known = facts.is_found || facts.told.is_some() || is_unlisted;
    is_known.then_some(facts.is_found)
}

/// A log's silence about a name means nothing if the whole device has failed, or has not yet booted.
fn is_calm(log: &Log) -> bool {
    let is_down = |deaths: &Deaths| deaths.is_harm() && deaths.vital_rank().is_some();
    let is_awaited = |manager| {
        log.wait_for(ServiceName::new(manager)).is_some_and(|it| it.state == Waiting::Blocked)
    };
    let has_failed = log.boots.iter().any(|it| it.ending.is_harm() && !it.is_past)
        || log.deaths().iter().any(is_down)
        || MANAGERS.into_iter().any(is_awaited);
    !has_failed && log.doubts.is_empty() && Course::of(log).is_some_and(|it| it.is_settled())
}

fn verdict(facts: &ServiceFacts, diagnosis: &Diagnosis) -> Verdict {
    let has_log = facts.system.log.is_read();
    let may_be_hidden_from_us = facts.system.daemon.is_some() && facts.registry != Registry::Hidl;
    let is_broken = diagnosis.root_cause().is_some_and(Finding::is_error);
    let is_sound = diagnosis.links.iter().all(|it| it.state == LinkState::Holds);
    match diagnosis.found {
        Some(is_found) => is_found.into(),
        None if facts.is_awaited_in_the_log() => Verdict::No,
        None if may_be_hidden_from_us && !has_log => Verdict::Unknown,
        None if is_broken => Verdict::No,
        None if has_log && !is_calm(&facts.system.log) => Verdict::Unknown,
        None if has_log || is_sound => Verdict::Yes,
        None => Verdict::Unknown,
    }
}
