//! Whether the one name that the user has asked about is in trouble.

use super::course::Course;
use super::diagnosis::{Diagnosis, LinkState};
use super::{harm, names};
use crate::diagnosis::checks::{lifecycle, naming, Finding, Loading};
use crate::diagnosis::facts::{Registry, ServiceFacts, SystemFacts};
use crate::verdict::Verdict;
use anyhow::Result;

pub fn diagnose(system: &SystemFacts, name: &str) -> Result<(Diagnosis, Verdict)> {
    let facts = ServiceFacts::gather(system, name)?;
    let loading = Loading::examine(system);
    let findings = lifecycle::health(&facts).into_iter().chain(naming::hidl_name(&facts));
    let diagnosis = Diagnosis::of(&facts, &loading, findings.collect());
    let verdict = verdict(&facts, &loading, &diagnosis)?;
    Ok((diagnosis, verdict))
}

/// A log's silence about a name means nothing if the whole device has failed, or has not yet booted.
fn is_calm(system: &SystemFacts, loading: &Loading) -> Result<bool> {
    let log = &system.log;
    let names = names::examine(system, loading)?;
    let harms = harm::find(log, &[], &names);
    let has_failed = harms.iter().any(|harm| harm.urgency(log).concerns_every_service());
    let is_settled = Course::of(log).is_some_and(|it| it.is_settled());
    Ok(!has_failed && is_settled && log.doubts.is_empty())
}

fn verdict(facts: &ServiceFacts, loading: &Loading, diagnosis: &Diagnosis) -> Result<Verdict> {
    let has_log = facts.system.log.is_read();
    let may_be_hidden_from_us = facts.system.daemon.is_some() && facts.registry != Registry::Hidl;
    let is_broken = diagnosis.root_cause().is_some_and(Finding::is_error);
    let is_sound = diagnosis.links.iter().all(|it| it.state == LinkState::Holds);
    Ok(match diagnosis.found {
        Some(is_found) => is_found.into(),
        None if facts.is_awaited_in_the_log() => Verdict::No,
        None if may_be_hidden_from_us && !has_log => Verdict::Unknown,
        None if is_broken => Verdict::No,
        None if has_log && !is_calm(facts.system, loading)? => Verdict::Unknown,
        None if has_log || is_sound => Verdict::Yes,
        None => Verdict::Unknown,
    })
}
