//! One name, from the first link to the last.

use super::access::{self, Labelling};
use super::finding::{Cause, Finding, Weight};
use super::link::{Answer, Link};
use super::loading::Loading;
use super::logged::explain;
use super::{client, declaration, program, starting};
use crate::evidence::Case;
use crate::tree::{self, Certainty, Provider, Tree};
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
    fn unknown(case: &Case, why: &'static str) -> Server {
        Server {
            answers: [(); 5].map(|()| Answer::Unknown(why)),
            labelling: Labelling::examine(case, None),
        }
    }

    fn examine(case: &Case, tree: &Tree, provider: Provider) -> Server {
        let service = provider.service;
        let meant = tree::domains_with(tree, case.registry, case.name, Permission::Add);
        let (runs, domain) = program::runs(tree, service, &meant);
        let labelling = Labelling::examine(case, domain.as_ref());
        let mut answers = [
            starting::by(case, tree, provider),
            runs,
            program::links(tree, service),
            access::calls(case, tree, domain.as_ref()),
            access::adds(case, tree, domain.as_ref(), &labelling),
        ];
        let is_doubtful = provider.certainty == Certainty::Guess
            || service.is_optional && case.declaration().is_none();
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
    fn best(case: &Case) -> Server {
        let Some(tree) = case.tree() else { return Server::unknown(case, NO_IMAGE) };
        if let Some(entry) =
            case.declaration().map(|it| &it.entry).filter(|it| it.is_passthrough || it.is_remote)
        {
            let why = if entry.is_remote {
                "it is reached through an accessor or a socket"
            } else {
                "its clients load it as a library"
            };
            let labelling = Labelling { finding: None, cure: None };
            return Server { labelling, ..Server::unknown(case, why) };
        }
        let servers = case.providers.iter().map(|&provider| Server::examine(case, tree, provider));
        servers.min_by_key(Server::faults).unwrap_or_else(|| {
            let answer = starting::by_nothing(case, tree);
            let why = if let Answer::Unknown(why) = answer { why } else { "no server was found" };
            let mut server = Server::unknown(case, why);
            server.answers[0] = answer;
            server.answers[4] = access::adds(case, tree, None, &server.labelling);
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

pub fn walk(case: &Case, loading: &Loading) -> Walk {
    let Server { answers, labelling } = Server::best(case);
    let finds = case.tree().map_or(Answer::Unknown(NO_IMAGE), |tree| client::finds(case, tree));
    let answers =
        [&[loading.answer(case)][..], &answers, &[declaration::examine(case), finds]].concat();
    let mut walk = Walk { answers };

    for (link, permission) in [(Link::Adds, Permission::Add), (Link::Found, Permission::Find)] {
        let refusals = access::refusals(case, permission, &labelling);
        if !refusals.is_empty() {
            walk.answers[link as usize] = Answer::Broken(refusals);
        }
    }
    walk.add(Link::Adds, labelling.finding.into_iter().collect());

    let mut incidents = case.incidents();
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
        let refusal = starting::refused_by_init(case);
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
