//! All the findings about one name, with the root cause first.

use super::{lifecycle, naming, wrong_protocol};
use crate::chain::{self, Answer, Cause, Finding, Link, Loading, Walk, Weight};
use crate::evidence::{ServiceEvidence, SystemEvidence};
use crate::image::Registry;
use crate::verdict::Verdict;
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
    #[serde(skip)]
    pub verdict: Verdict,
}

#[derive(Debug, Serialize)]
pub struct Standing {
    pub link: Link,
    /// `holds`, `broken` or `unknown`.
    pub state: &'static str,
    pub reason: Option<&'static str>,
}

impl Diagnosis {
    /// The first that is a fault, and not only a circumstance.
    pub fn root_cause(&self) -> Option<&Finding> {
        let is_fault =
            |it: &&Finding| Link::broken_by(it.cause).is_some() && it.cause != Cause::WrongVersion;
        let faults = || self.findings.iter().filter(is_fault);
        let is_sure = |it: &&Finding| it.logged.is_some() || it.weight == Weight::Error;
        faults().find(is_sure).or(faults().find(|it| it.weight == Weight::Warning))
    }
}

pub fn diagnose(system: &SystemEvidence, name: &str) -> Result<Diagnosis> {
    let evidence = ServiceEvidence::open(system, name)?;
    let mut extra = Vec::from_iter(lifecycle::health(&evidence));
    if system.manager.is_some() && evidence.registry == Registry::Hidl {
        let text = "it is a HIDL name: it belongs to hwservicemanager, and `lshal` shows those";
        extra.push(Finding::new(Cause::HidlName, text));
    }
    Ok(conclude(&evidence, &Loading::examine(system), extra))
}

pub(super) fn conclude(
    evidence: &ServiceEvidence,
    loading: &Loading,
    mut findings: Vec<Finding>,
) -> Diagnosis {
    let mut links = Vec::new();
    findings.extend(lifecycle::history(evidence));
    if evidence.is_found {
        findings.extend(wrong_protocol::mismatches(evidence));
        findings.extend(chain::denials(evidence));
    } else if let Some(finding) = naming::on_another_device(evidence) {
        findings.extend(lifecycle::demand(evidence));
        findings.push(finding);
    } else {
        let walk = chain::walk(evidence, loading);
        findings.extend(lifecycle::demand(evidence));
        findings.extend(obstacles(evidence, &walk));
        links = walk.answers().map(standing).collect();
    }
    findings.sort_by_key(|finding| finding.cause);
    let mut diagnosis = Diagnosis {
        name: evidence.name.into(),
        found: is_found(evidence),
        findings,
        links,
        verdict: Verdict::Unknown,
    };
    diagnosis.verdict = verdict(evidence, &diagnosis);
    diagnosis
}

fn standing((link, answer): (Link, &Answer)) -> Standing {
    let (state, reason) = match answer {
        Answer::Holds => ("holds", None),
        Answer::Broken(_) => ("broken", None),
        Answer::Unknown(why) => ("unknown", Some(*why)),
    };
    Standing { link, state, reason }
}

/// A lookup that is denied looks like one that misses. Only a list without the name tells them apart.
fn is_found(evidence: &ServiceEvidence) -> Option<bool> {
    let system = evidence.system;
    let is_absent =
        evidence.is_first_hand || system.is_listed && !system.registered.contains(evidence.name);
    (evidence.is_found || is_absent).then_some(evidence.is_found)
}

fn verdict(evidence: &ServiceEvidence, diagnosis: &Diagnosis) -> Verdict {
    let system = evidence.system;
    let cause = diagnosis.root_cause();
    match diagnosis.found {
        Some(is_found) => is_found.into(),
        None if evidence.is_awaited_in_the_log() => Verdict::No,
        None if system.manager.is_some()
            && evidence.registry != Registry::Hidl
            && !system.log.is_read() =>
        {
            Verdict::Unknown
        }
        None if cause.is_some_and(|it| it.logged.is_some() || it.weight == Weight::Error) => {
            Verdict::No
        }
        None if system.log.is_read() => Verdict::Yes,
        None => match diagnosis.links.iter().all(|it| it.state == "holds") {
            true => Verdict::Yes,
            false => Verdict::Unknown,
        },
    }
}

fn obstacles(evidence: &ServiceEvidence, walk: &Walk) -> Vec<Finding> {
    let mut findings = wrong_protocol::mismatches(evidence);
    if evidence.registry != Registry::Hidl {
        findings.extend(naming::similar(evidence));
        findings.extend(naming::invalid(evidence));
    }
    let is_bad_name = |finding: &Finding| match finding.cause {
        Cause::NearMiss => finding.fix.is_some() && !evidence.has_own_label(),
        cause => cause == Cause::InvalidName,
    };
    let has_bad_name = findings.iter().any(is_bad_name);

    let mut setting =
        Vec::from_iter(walk.findings().filter(|it| it.weight <= Weight::Warning).cloned());
    setting.extend(lifecycle::standing(evidence));
    // Labelling or declaring a wrong name would only hide the mistake.
    if has_bad_name {
        setting.iter_mut().for_each(|finding| finding.fix = None);
    }
    findings.append(&mut setting);
    findings
}
