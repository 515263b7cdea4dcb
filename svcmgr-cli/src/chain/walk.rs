//! One name, from the first link to the last.

use super::access::{self, Labelling};
use super::finding::{Cause, Finding, Weight};
use super::link::{Answer, Link};
use super::loading::Loading;
use super::logged::explain;
use super::{client, declaration, program, starting};
use crate::evidence::ServiceEvidence;
use crate::image::{self, Certainty, ParsedImage, Provider};
use binder_ipc::report::Permission;

const NO_IMAGE: &str = "there is no image (--root names one)";

#[derive(Debug)]
pub struct Walk {
    answers: Vec<Answer>,
}

impl Walk {
    pub fn answers(&self) -> impl Iterator<Item = (Link, &Answer)> {
        Link::ALL.into_iter().zip(&self.answers)
    }

    pub fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.answers.iter().flat_map(Answer::findings)
    }

    pub fn unknowns(&self) -> impl Iterator<Item = (Link, &'static str)> + '_ {
        self.answers().filter_map(|(link, answer)| match answer {
            Answer::Unknown(why) => Some((link, *why)),
            _ => None,
        })
    }

    fn add(&mut self, link: Link, happened: Vec<Finding>) {
        let answer = &mut self.answers[link as usize];
        *answer = answer.clone().with(happened);
    }
}

/// Links 2 to 6, which depend on who the server is.
struct Server {
    answers: [Answer; 5],
    labelling: Labelling,
}

impl Server {
    fn unknown(evidence: &ServiceEvidence, why: &'static str) -> Server {
        Server {
            answers: [(); 5].map(|()| Answer::Unknown(why)),
            labelling: Labelling::examine(evidence, None),
        }
    }

    fn examine(evidence: &ServiceEvidence, image: &ParsedImage, provider: Provider) -> Server {
        let service = provider.service;
        let meant = image::domains_with(image, evidence.registry, evidence.name, Permission::Add);
        let (runs, domain) = program::runs(image, service, &meant);
        let labelling = Labelling::examine(evidence, domain.as_ref());
        let mut answers = [
            starting::by(evidence, image, provider),
            runs,
            program::links(image, service),
            access::calls(evidence, image, domain.as_ref()),
            access::adds(evidence, image, domain.as_ref(), &labelling),
        ];
        let is_doubtful = provider.certainty == Certainty::Guess
            || service.is_optional && evidence.declaration().is_none();
        for answer in &mut answers {
            let Answer::Broken(findings) = answer else { continue };
            for finding in findings {
                finding.weight =
                    finding.weight.max(if is_doubtful { Weight::Warning } else { Weight::Error });
                if finding.file.is_none() {
                    *finding = finding.clone().at(&service.file, service.line);
                }
            }
        }
        Server { answers, labelling }
    }

    /// Of several that may serve a name, one that works is enough.
    fn best(evidence: &ServiceEvidence) -> Server {
        let Some(image) = evidence.image() else { return Server::unknown(evidence, NO_IMAGE) };
        if let Some(entry) = evidence
            .declaration()
            .map(|it| &it.entry)
            .filter(|it| it.is_passthrough || it.is_remote)
        {
            let why = if entry.is_remote {
                "it is reached through an accessor or a socket"
            } else {
                "its clients load it as a library"
            };
            let labelling = Labelling { finding: None, fix: None };
            return Server { labelling, ..Server::unknown(evidence, why) };
        }
        let servers =
            evidence.providers.iter().map(|&provider| Server::examine(evidence, image, provider));
        servers.min_by_key(Server::faults).unwrap_or_else(|| {
            let answer = starting::by_nothing(evidence, image);
            let why = if let Answer::Unknown(why) = answer { why } else { "no server was found" };
            let mut server = Server::unknown(evidence, why);
            server.answers[0] = answer;
            server.answers[4] = access::adds(evidence, image, None, &server.labelling);
            server
        })
    }

    /// The worst, and then how early it is, and then how much is unknown.
    fn faults(&self) -> impl Ord {
        let findings = || self.answers.iter().flat_map(Answer::findings);
        let worst = findings().map(|it| (it.weight, it.cause)).min().map(std::cmp::Reverse);
        (worst, self.answers.iter().filter(|it| matches!(it, Answer::Unknown(_))).count())
    }
}

pub fn walk(evidence: &ServiceEvidence, loading: &Loading) -> Walk {
    let Server { answers, labelling } = Server::best(evidence);
    let finds =
        evidence.image().map_or(Answer::Unknown(NO_IMAGE), |image| client::finds(evidence, image));
    let answers =
        [&[loading.answer(evidence)][..], &answers, &[declaration::examine(evidence), finds]]
            .concat();
    let mut walk = Walk { answers };

    for (link, permission) in [(Link::Adds, Permission::Add), (Link::Found, Permission::Find)] {
        let refusals = access::refusals(evidence, permission, &labelling);
        if !refusals.is_empty() {
            walk.answers[link as usize] = Answer::Broken(refusals);
        }
    }
    walk.add(Link::Adds, labelling.finding.into_iter().collect());

    let mut incidents = evidence.incidents();
    // Of the many lines of one crash, its message says most.
    incidents.sort_by_key(|it| it.kind != crate::log::Kind::AbortMessage);
    let mut causes = Vec::new();
    for finding in incidents.into_iter().filter_map(explain) {
        if let Some(link) =
            Link::broken_by(finding.cause).filter(|_| !causes.contains(&finding.cause))
        {
            causes.push(finding.cause);
            walk.add(link, vec![finding]);
        }
    }
    if walk.findings().all(|it| it.weight != Weight::Error && it.logged.is_none()) {
        let refusal = starting::refused_by_init(evidence);
        let is_explained = walk.findings().any(|it| it.cause == Cause::NotStarted);
        let as_cause = |it: Finding| {
            if is_explained {
                Finding { cause: Cause::NotStarted, ..it }
            } else {
                it
            }
        };
        walk.add(Link::Starts, refusal.map(as_cause).into_iter().collect());
    }
    walk
}
