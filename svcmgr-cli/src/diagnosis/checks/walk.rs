//! One name, from the first link to the last.

use super::ended::ended;
use super::finding::{Answer, Doubt, Finding, Scope, SHOWN};
use super::labels::{self, Labelling};
use super::loads::{self, Loading};
use super::logged::explain;
use super::severity::Use;
use super::table::Link;
use super::{adds, calls, declared, found, links, refusals, refused_by_init, runs, starts};
use crate::diagnosis::facts::{ParsedImage, Server, ServiceFacts};
use android_image::init::Service;
use android_image::Place;
use binder_ipc::report::Permission;
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// The links that depend on who the server is.
const OF_THE_SERVER: [Link; 5] = [Link::Starts, Link::Runs, Link::Links, Link::Calls, Link::Adds];

#[derive(Debug)]
pub struct Walk(BTreeMap<Link, Answer>);

impl Walk {
    /// In the links' order.
    pub fn answers(&self) -> impl Iterator<Item = (Link, &Answer)> {
        self.0.iter().map(|(&link, answer)| (link, answer))
    }

    pub fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.0.values().flat_map(Answer::findings)
    }

    pub fn unknowns(&self) -> impl Iterator<Item = (Link, Doubt)> + '_ {
        self.answers().filter_map(|(link, answer)| Some((link, answer.doubt()?)))
    }

    fn set(&mut self, link: Link, answer: Answer) {
        self.0.insert(link, answer);
    }

    /// Each goes to the link that the table gives it.
    fn add(&mut self, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            if let Some(link) = finding.link() {
                self.0.entry(link).or_insert(Answer::Holds).add(finding);
            }
        }
    }
}

/// `scope` says where the name comes from, and whether it is in use.
pub fn walk(facts: &ServiceFacts, loading: &Loading, scope: &Scope) -> Walk {
    let (mut walk, labelling) = best_server(facts, scope);
    walk.set(Link::Loads, loading.otherwise());
    walk.set(Link::Declared, declared::examine(facts, scope));
    let found = facts.image().map(|image| found::examine(facts, image, scope));
    walk.set(Link::Found, found.unwrap_or(Answer::NO_IMAGE));
    // What has happened takes the place of what the files suggest.
    for (link, permission) in [(Link::Adds, Permission::Add), (Link::Found, Permission::Find)] {
        let refusals = refusals::examine(facts, permission, labelling.new_type.as_ref());
        if !refusals.is_empty() {
            walk.set(link, Answer::Broken(refusals));
        }
    }
    walk.add(loading.in_the_way(facts));
    walk.add(facts.image().and_then(|image| loads::rejected_label_of(facts, image, scope)));
    walk.add(labelling.finding);
    walk.add(logged_faults(facts));
    if !walk.findings().any(Finding::is_error) {
        walk.add(starts::awaited_in_vain(facts));
    }
    walk
}

/// For a name that is registered, whose other links evidently hold.
pub fn registered_name(facts: &ServiceFacts) -> Vec<Finding> {
    let Labelling { finding, new_type } = labels::examine(facts, None, &Scope::SURE);
    let mut findings = Vec::from_iter(finding);
    for permission in [Permission::Add, Permission::Find] {
        findings.extend(refusals::examine(facts, permission, new_type.as_ref()));
    }
    findings
}

/// For any of init's services, whether or not it is known to serve a name.
pub fn program_alone(image: &ParsedImage, service: &Service) -> Vec<Finding> {
    let is_idle = service.is_optional || service.is_disabled;
    let scope = Scope { usage: if is_idle { Use::Idle } else { Use::Nameless }, ..Scope::SURE };
    if let Some(refusal) = refused_by_init::examine(service, &scope) {
        return vec![refusal];
    }
    let (runs, _domain) = runs::examine(image, service, None, &scope);
    [runs.findings(), links::examine(image, service, &scope).findings()].concat()
}

/// Of several that may serve a name, one that works is enough.
fn best_server(facts: &ServiceFacts, scope: &Scope) -> (Walk, Labelling) {
    let Some(image) = facts.image() else {
        return (unknown_server(Answer::NO_IMAGE), labels::examine(facts, None, scope));
    };
    let unserved = match facts.declaration().map(|it| &it.entry) {
        Some(entry) if entry.is_remote => Some("it is reached through an accessor or a socket"),
        Some(entry) if entry.is_passthrough => Some("its clients load it as a library"),
        Some(_) | None => None,
    };
    if let Some(why) = unserved {
        return (unknown_server(Answer::unknowable(why)), Labelling::default());
    }
    let walks = facts.servers.iter().map(|&server| with_server(facts, image, server, scope));
    let best = walks.min_by_key(|(walk, _)| {
        let worst_fault = walk.findings().map(Finding::rank).min();
        (worst_fault.map(Reverse), walk.unknowns().count())
    });
    best.unwrap_or_else(|| without_a_server(facts, image, scope))
}

fn unknown_server(answer: Answer) -> Walk {
    Walk(OF_THE_SERVER.map(|link| (link, answer.clone())).into())
}

fn with_server(
    facts: &ServiceFacts,
    image: &ParsedImage,
    server: Server,
    of_the_name: &Scope,
) -> (Walk, Labelling) {
    let service = server.service;
    let may_never_be_read = service.is_optional && facts.declaration().is_none();
    let scope = Scope {
        server: server.certainty,
        usage: of_the_name.usage.max(if may_never_be_read { Use::Possible } else { Use::Certain }),
        ..of_the_name.at(Place::at(&service.file, service.line))
    };
    let (runs, domain) = runs::examine(image, service, Some(facts), &scope);
    let domain = domain.as_ref();
    let labelling = labels::examine(facts, domain, of_the_name);
    let is_the_domain_at_fault = !runs.findings().is_empty();
    let explained = |answer: Answer| match answer.doubt() == Answer::NO_DOMAIN.doubt() {
        true if is_the_domain_at_fault => Answer::hidden("its program has no domain"),
        _ => answer,
    };
    let answers = [
        (Link::Starts, starts::examine(facts, image, server, &scope)),
        (Link::Runs, runs),
        (Link::Links, links::examine(image, service, &scope)),
        (Link::Calls, calls::examine(image.policy(), facts.registry, domain, &scope)),
        (Link::Adds, adds::examine(facts, image, domain, labelling.new_type.as_ref(), &scope)),
    ];
    (Walk(answers.map(|(link, answer)| (link, explained(answer))).into()), labelling)
}

fn without_a_server<'a>(
    facts: &ServiceFacts<'a>,
    image: &'a ParsedImage,
    scope: &Scope,
) -> (Walk, Labelling) {
    let starts = starts::without_a_server(facts, image, scope);
    let labelling = labels::examine(facts, None, scope);
    let unknown = starts.doubt().map_or(Answer::hidden("no server was found"), Answer::Unknown);
    let mut walk = unknown_server(unknown);
    walk.set(Link::Starts, starts);
    let adds = adds::examine(facts, image, None, labelling.new_type.as_ref(), scope);
    if adds.doubt() != Answer::NO_DOMAIN.doubt() {
        walk.set(Link::Adds, adds);
    }
    (walk, labelling)
}

/// One for each culprit. Lines that name none give one for each cause.
fn logged_faults(facts: &ServiceFacts) -> Vec<Finding> {
    let faults = facts.incidents().into_iter().filter_map(explain);
    let deaths = facts.deaths_of_its_servers().into_iter().filter(|it| it.has_a_line_of_its_own());
    let mut findings = Vec::<Finding>::new();
    for finding in faults.chain(deaths.map(ended)) {
        let mut of_its_cause = findings.iter().filter(|known| known.cause() == finding.cause());
        let has_room = of_its_cause.clone().count() < SHOWN;
        if has_room && of_its_cause.all(|known| known.culprit != finding.culprit) {
            findings.push(finding);
        }
    }
    findings
}
