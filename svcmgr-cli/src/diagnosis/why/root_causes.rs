//! The few faults that explain a log's harms. Trails that end in one reason are one cause.

use super::harm::{Harm, Urgency};
use super::trail::{Step, Trail};
use crate::diagnosis::checks::{self, Cause, Culprit, Finding, Kind};
use crate::diagnosis::log::{Log, Quote};
use android_image::Place;
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

#[derive(Debug, Serialize)]
pub struct RootCause {
    #[serde(flatten)]
    pub finding: Finding,
    /// The other links that are broken for the same service, which its fix needs mended too.
    pub further: Vec<Finding>,
    /// The names that are in trouble because of it.
    pub explains: Vec<String>,
    /// The deaths and the reboots that it has led to.
    pub effects: Vec<Finding>,
    /// The findings that have the same reason.
    pub alike: Vec<Finding>,
    /// The name that is missing for no reason that the log shows, if that is the cause.
    #[serde(skip)]
    pub unexplained: Option<String>,
}

#[derive(PartialEq, Eq, Hash)]
enum Reason {
    Culprit(Culprit),
    /// Boots that end alike are one loop.
    Ending(Kind),
    Words(Option<Place>, Option<Quote>, String),
}

impl Reason {
    fn of(trail: &Trail, harm: Harm) -> Reason {
        let Trail { root, steps, .. } = trail;
        match (&root.culprit, harm) {
            (Some(culprit), _) => Reason::Culprit(culprit.clone()),
            (None, Harm::Ended(_)) if steps.is_empty() => Reason::Ending(root.kind),
            (None, _) => {
                Reason::Words(root.place().cloned(), root.logged.clone(), root.message.clone())
            }
        }
    }
}

/// A cause, with all that has led to it.
struct Gathered {
    finding: Finding,
    further: Vec<Finding>,
    urgency: Urgency,
    names: BTreeSet<String>,
    unexplained: Option<String>,
    /// By their messages.
    effects: BTreeMap<String, Finding>,
    alike: BTreeMap<String, Finding>,
    /// The seconds of its waits, and the count of its deaths.
    weight: u64,
}

impl Gathered {
    fn new(trail: &Trail, urgency: Urgency) -> Gathered {
        let is_needed = |it: &&Finding| {
            let is_fault = it.link().is_some() && it.cause() != Cause::Exited;
            is_fault && it.fix.is_some() && it.message != trail.root.message
        };
        let name = match trail.steps.last() {
            Some(Step::Name(name)) => Some(&name.diagnosis),
            Some(Step::Program(_)) | None => None,
        };
        let further = name.iter().flat_map(|it| &it.findings).filter(is_needed).cloned().collect();
        let is_unexplained = trail.root.cause() == Cause::Unexplained;
        let unexplained = name.filter(|_| is_unexplained).map(|it| it.name.clone());
        let (names, effects, alike) = Default::default();
        Gathered {
            finding: trail.root.clone(),
            further,
            urgency,
            names,
            unexplained,
            effects,
            alike,
            weight: 0,
        }
    }

    fn add(&mut self, trail: Trail) {
        let mut effects = Vec::from_iter(trail.ending);
        for step in trail.steps {
            match step {
                Step::Name(name) => {
                    self.names.insert(name.diagnosis.name.clone());
                    self.weight = self.weight.max(name.facts.wait.map_or(0, |wait| wait.seconds));
                }
                Step::Program(deaths) => {
                    effects.push(checks::ended_as_an_effect(deaths));
                    self.weight = self.weight.max(deaths.count);
                }
            }
        }
        self.effects.extend(effects.into_iter().map(|it| (it.message.clone(), it)));
        self.alike.insert(trail.root.message.clone(), trail.root);
    }

    fn finish(self) -> RootCause {
        let is_the_cause = |it: &Finding| {
            let has_its_line = it.logged.is_some() && it.logged == self.finding.logged;
            it.message == self.finding.message || it.kind == self.finding.kind && has_its_line
        };
        let others = |findings: BTreeMap<String, Finding>| {
            let others = findings.into_values().filter(|it| !is_the_cause(it));
            others.map(Finding::without_fix).collect()
        };
        let (effects, alike) = (others(self.effects), others(self.alike));
        RootCause {
            finding: self.finding,
            further: self.further,
            explains: self
                .names
                .into_iter()
                .filter(|it| Some(it) != self.unexplained.as_ref())
                .collect(),
            unexplained: self.unexplained,
            effects,
            alike,
        }
    }
}

/// The one to mend first stands first. The trails come in the order of their harms' urgency.
pub(super) fn gather(log: &Log, trails: Vec<(Harm, Trail)>) -> Vec<RootCause> {
    let mut causes = Vec::<Gathered>::new();
    let mut places = HashMap::new();
    for (harm, trail) in trails {
        let place = *places.entry(Reason::of(&trail, harm)).or_insert(causes.len());
        if place == causes.len() {
            causes.push(Gathered::new(&trail, harm.urgency(log)));
        }
        causes[place].add(trail);
    }
    causes.sort_by_key(|it| {
        let is_unexplained = it.finding.cause() == Cause::Unexplained;
        // Endings keep their order, which has the last boot first.
        let cause = (it.urgency != Urgency::EndsTheBoot).then(|| it.finding.cause());
        (it.urgency, Reverse(it.names.len()), is_unexplained, Reverse(it.weight), cause)
    });
    causes.into_iter().map(Gathered::finish).collect()
}
