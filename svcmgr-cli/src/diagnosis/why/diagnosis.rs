//! All the findings about one name, with the root cause first.

use crate::diagnosis::checks::{self, expectations, lifecycle, naming, protocol};
use crate::diagnosis::checks::{Answer, Cause, Finding, Link, Loading, Scope, Severity, Walk};
use crate::diagnosis::facts::ServiceFacts;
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
        Standing { link, state, reason: answer.doubt().map(|it| it.reason) }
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
        if let Some(image) = facts.image() {
            findings.iter_mut().for_each(|finding| finding.suit_fix_to(image));
        }
        findings.sort_by_key(Finding::rank);
        Diagnosis { name: facts.name.to_string(), found: is_found(facts), findings, links }
    }

    /// The first broken link. The matrix does not count: it can fail a build, but stops no service.
    pub fn root_cause(&self) -> Option<&Finding> {
        self.findings.iter().find(|it| it.link().is_some() && it.cause() != Cause::WrongVersion)
    }
}

fn obstacles(facts: &ServiceFacts, walk: &Walk) -> Vec<Finding> {
    let spelling = naming::spelling(facts);
    let mut findings =
        Vec::from_iter(walk.findings().filter(|it| it.severity() <= Severity::Warning).cloned());
    findings.sort_by_key(|it| it.kind.undermines().is_empty());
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
