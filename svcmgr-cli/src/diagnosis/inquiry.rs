//! All the findings about one name, with the root cause first.

use super::case::Case;
use super::finding::{Cause, Finding};
use super::scene::Scene;
use super::{access, declaration, formats, life, naming};
use anyhow::Result;
use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Diagnosis {
    pub name: String,
    pub found: bool,
    pub findings: Vec<Finding>,
}

pub fn diagnose(scene: &Scene, name: &str) -> Result<Diagnosis> {
    let case = Case::open(scene, name)?;
    Ok(conclude(&case, life::health(&case)))
}

pub(super) fn conclude(case: &Case, health: Option<Finding>) -> Diagnosis {
    let mut findings = life::history(case);
    findings.extend(health);
    if case.is_found {
        findings.extend(formats::strangers(case));
        findings.extend(access::examine(case));
    } else {
        findings.extend(life::demand(case));
        findings.extend(obstacles(case));
    }
    findings.sort_by_key(|finding| finding.cause);
    Diagnosis { name: case.name.into(), found: case.is_found, findings }
}

fn obstacles(case: &Case) -> Vec<Finding> {
    if let Some(finding) = naming::misplaced(case) {
        return vec![finding];
    }
    let mut findings = formats::strangers(case);
    findings.extend(naming::similar(case));
    findings.extend(naming::invalid(case));
    let is_bad_name = |finding: &Finding| match finding.cause {
        Cause::NearMiss => finding.fix.is_some() && !case.has_own_label(),
        cause => cause == Cause::InvalidName,
    };
    let has_bad_name = findings.iter().any(is_bad_name);

    let mut setting = access::examine(case);
    setting.extend(declaration::examine(case));
    setting.extend(life::providers(case));
    // Labelling or declaring a wrong name would only hide the mistake.
    if has_bad_name {
        setting.iter_mut().for_each(|finding| finding.fix = None);
    }
    findings.append(&mut setting);
    findings
}
