//! All the findings about one name, with the root cause first.

use super::{formats, life, naming};
use crate::chain::{self, Answer, Cause, Finding, Link, Loading, Walk, Weight};
use crate::common::Verdict;
use crate::evidence::{Case, Scene};
use crate::tree::Registry;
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

pub fn diagnose(scene: &Scene, name: &str) -> Result<Diagnosis> {
    let case = Case::open(scene, name)?;
    let mut extra = Vec::from_iter(life::health(&case));
    if scene.manager.is_some() && case.registry == Registry::Hidl {
        let text = "it is a HIDL name: it belongs to hwservicemanager, and `lshal` shows those";
        extra.push(Finding::new(Cause::HidlName, text));
    }
    Ok(conclude(&case, &Loading::examine(scene), extra))
}

pub(super) fn conclude(case: &Case, loading: &Loading, mut findings: Vec<Finding>) -> Diagnosis {
    let mut links = Vec::new();
    findings.extend(life::history(case));
    if case.is_found {
        findings.extend(formats::strangers(case));
        findings.extend(chain::denials(case));
    } else if let Some(finding) = naming::on_another_device(case) {
        findings.extend(life::demand(case));
        findings.push(finding);
    } else {
        let walk = chain::walk(case, loading);
        findings.extend(life::demand(case));
        findings.extend(obstacles(case, &walk));
        links = walk.answers().map(standing).collect();
    }
    findings.sort_by_key(|finding| finding.cause);
    let mut diagnosis = Diagnosis {
        name: case.name.into(),
        found: is_found(case),
        findings,
        links,
        verdict: Verdict::Unknown,
    };
    diagnosis.verdict = verdict(case, &diagnosis);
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
fn is_found(case: &Case) -> Option<bool> {
    let scene = case.scene;
    let is_absent = case.is_first_hand || scene.is_listed && !scene.registered.contains(case.name);
    (case.is_found || is_absent).then_some(case.is_found)
}

fn verdict(case: &Case, diagnosis: &Diagnosis) -> Verdict {
    let scene = case.scene;
    let cause = diagnosis.root_cause();
    match diagnosis.found {
        Some(is_found) => is_found.into(),
        None if case.is_awaited_in_the_log() => Verdict::No,
        None if scene.manager.is_some()
            && case.registry != Registry::Hidl
            && !scene.log.is_read() =>
        {
            Verdict::Unknown
        }
        None if cause.is_some_and(|it| it.logged.is_some() || it.weight == Weight::Error) => {
            Verdict::No
        }
        None if scene.log.is_read() => Verdict::Yes,
        None => match diagnosis.links.iter().all(|it| it.state == "holds") {
            true => Verdict::Yes,
            false => Verdict::Unknown,
        },
    }
}

fn obstacles(case: &Case, walk: &Walk) -> Vec<Finding> {
    let mut findings = formats::strangers(case);
    if case.registry != Registry::Hidl {
        findings.extend(naming::similar(case));
        findings.extend(naming::invalid(case));
    }
    let is_bad_name = |finding: &Finding| match finding.cause {
        Cause::NearMiss => finding.fix.is_some() && !case.has_own_label(),
        cause => cause == Cause::InvalidName,
    };
    let has_bad_name = findings.iter().any(is_bad_name);

    let mut setting =
        Vec::from_iter(walk.findings().filter(|it| it.weight <= Weight::Warning).cloned());
    setting.extend(life::standing(case));
    // Labelling or declaring a wrong name would only hide the mistake.
    if has_bad_name {
        setting.iter_mut().for_each(|finding| finding.fix = None);
    }
    findings.append(&mut setting);
    findings
}
