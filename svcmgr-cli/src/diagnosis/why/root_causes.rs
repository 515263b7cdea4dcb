//! The few faults that explain a log's many troubles.

use super::one_service::Diagnosis;
use crate::diagnosis::checks::{self, Cause, Finding};
use crate::diagnosis::facts::ServiceFacts;
use crate::diagnosis::log::{Incident, Log, Logged, Quote};
use android_image::Place;
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

#[derive(Debug, Serialize)]
pub struct RootCause {
    #[serde(flatten)]
    pub finding: Finding,
    /// The other links that are broken for the same service, which its fix needs mended too.
    pub further: Vec<Finding>,
    /// The names that are in trouble because of it.
    pub explains: Vec<String>,
}

pub struct Sufferer<'a> {
    pub facts: &'a ServiceFacts<'a>,
    pub diagnosis: &'a Diagnosis,
}

#[derive(Default)]
struct Causes {
    list: Vec<RootCause>,
    /// Findings of several names are one cause if they say the same, of one place and one line of a log.
    indexes: HashMap<(Option<Place>, Option<Quote>, String), usize>,
}

impl Causes {
    fn index_of(&mut self, finding: &Finding) -> usize {
        let identity = (finding.place().cloned(), finding.logged.clone(), finding.message.clone());
        let index = *self.indexes.entry(identity).or_insert(self.list.len());
        if index == self.list.len() {
            self.list.push(RootCause {
                finding: finding.clone(),
                further: Vec::new(),
                explains: Vec::new(),
            });
        }
        index
    }

    fn of(&mut self, diagnosis: &Diagnosis, root: &Finding) -> usize {
        let index = self.index_of(root);
        let cause = &mut self.list[index];
        let is_needed = |it: &&Finding| {
            let is_fault = it.link().is_some() && it.cause() != Cause::Exited;
            is_fault && it.fix.is_some() && !std::ptr::eq(*it, root)
        };
        if cause.explains.is_empty() {
            cause.further = diagnosis.findings.iter().filter(is_needed).cloned().collect();
        }
        index
    }
}

/// The causes, and the names that none of them explains.
pub fn find(
    log: &Log,
    general: &[Finding],
    sufferers: &[Sufferer],
) -> (Vec<RootCause>, Vec<String>) {
    let mut causes = Causes::default();
    general.iter().for_each(|finding| _ = causes.index_of(finding));
    let awaited = awaited_by_servers(sufferers);
    let mut unexplained = Vec::new();
    for (index, sufferer) in sufferers.iter().enumerate() {
        let name = sufferer.diagnosis.name.clone();
        let source = sufferers[first_blocked(sufferers, &awaited, index)].diagnosis;
        let mut diagnoses = [source, sufferer.diagnosis].into_iter();
        match diagnoses.find_map(|it| Some((it, it.root_cause()?))) {
            Some((diagnosis, root)) => {
                let cause = causes.of(diagnosis, root);
                causes.list[cause].explains.push(name);
            }
            None => unexplained.push(name),
        }
    }
    for finding in unclaimed(log, sufferers).into_iter().filter_map(checks::explain) {
        causes.index_of(&finding);
    }
    let mut causes = causes.list;
    causes.sort_by_key(|it| {
        (
            Reverse(it.explains.len()),
            it.finding.cause(),
            it.finding.logged.as_ref().map(|it| it.line),
        )
    });
    (causes, unexplained)
}

/// For each name, another that its server waits for.
fn awaited_by_servers(sufferers: &[Sufferer]) -> Vec<Option<usize>> {
    let mut awaited = HashMap::new();
    for (index, sufferer) in sufferers.iter().enumerate().rev() {
        let waiters = sufferer.facts.wait.iter().flat_map(|wait| &wait.waiters);
        awaited.extend(waiters.map(|&waiter| (waiter, index)));
    }
    let find = |(index, it): (usize, &Sufferer)| {
        it.facts
            .logged_servers()
            .into_iter()
            .filter_map(|server| awaited.get(server).copied())
            .find(|&other| other != index)
    };
    sufferers.iter().enumerate().map(find).collect()
}

/// A server that is itself waiting has not registered, or has given up, for that reason.
fn first_blocked(sufferers: &[Sufferer], awaited: &[Option<usize>], mut index: usize) -> usize {
    /// Waits may form a ring.
    const LONGEST_QUEUE: usize = 16;
    let has_own_cause = |index: usize| {
        let cause = sufferers[index].diagnosis.root_cause().map(Finding::cause);
        cause.is_some_and(|it| ![Cause::Exited, Cause::NoInterface].contains(&it))
    };
    for _ in 0..LONGEST_QUEUE {
        match awaited[index] {
            Some(other) if !has_own_cause(index) => index = other,
            _ => break,
        }
    }
    index
}

/// The grave incidents that no name in trouble accounts for, and of each program's exits only one.
fn unclaimed<'a>(log: &'a Log, sufferers: &[Sufferer<'a>]) -> Vec<&'a Incident> {
    let claimed = BTreeSet::from_iter(
        sufferers.iter().flat_map(|it| it.facts.incidents()).map(|it| &it.first),
    );
    let mut incidents = Vec::from_iter(log.incidents().iter().filter(|it| it.is_grave()));
    // What has a name is judged with that name.
    incidents.retain(|it| it.service().is_none() && !claimed.contains(&it.first));
    incidents.sort_by_key(|it| {
        (it.is_exit(), it.kind != Logged::AbortMessage, it.kind != Logged::Crashed)
    });
    let mut explained = BTreeSet::new();
    explained.extend(
        sufferers
            .iter()
            .flat_map(|it| &it.facts.wait)
            .flat_map(|wait| wait.waiters.iter().copied()),
    );
    incidents.retain(|incident| {
        let is_new =
            !incident.is_exit() || !incident.actors().any(|actor| explained.contains(actor));
        explained.extend(incident.actors());
        explained.extend(log.done_by(incident.actors()).into_iter().flat_map(Incident::actors));
        is_new
    });
    incidents
}
