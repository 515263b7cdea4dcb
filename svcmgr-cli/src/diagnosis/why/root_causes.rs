//! The few faults that explain a log's harms. Trails that end in one reason are one cause.

use super::harm::{Harm, Urgency};
use super::trail::{Step, Trail};
use crate::diagnosis::checks::{self, Cause, Culprit, Finding};
use crate::diagnosis::log::{Log, Quote};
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
    /// The deaths and the reboots that it has led to.
    pub effects: Vec<Finding>,
    /// The findings that have the same reason.
    pub alike: Vec<Finding>,
}

#[derive(PartialEq, Eq, Hash)]
enum Reason {
    Culprit(Culprit),
    /// Boots that end alike are one loop.
    Ending(String),
    Words(Option<Place>, Option<Quote>, String),
}

impl Reason {
    fn of(finding: &Finding, harm: Harm) -> Reason {
        let message = finding.message.clone();
        match (&finding.culprit, harm) {
            (Some(culprit), _) => Reason::Culprit(culprit.clone()),
            (None, Harm::Ended(_)) => Reason::Ending(message),
            (None, _) => Reason::Words(finding.place().cloned(), finding.logged.clone(), message),
        }
    }
}

/// A cause, with all that has led to it.
struct Gathered {
    finding: Finding,
    further: Vec<Finding>,
    urgency: Urgency,
    names: BTreeSet<String>,
    /// By their messages.
    effects: HashMap<String, Finding>,
    alike: HashMap<String, Finding>,
    /// The seconds of its waits, and the count of its deaths.
    weight: u64,
}

impl Gathered {
    fn new(trail: &Trail, urgency: Urgency) -> Gathered {
        let is_needed = |it: &&Finding| {
            let is_fault = it.link().is_some() && it.cause() != Cause::Exited;
            is_fault && it.fix.is_some() && it.message != trail.root.message
        };
        let further = match trail.steps.last() {
            Some(Step::Name(name)) => {
                name.diagnosis.findings.iter().filter(is_needed).cloned().collect()
            }
            Some(Step::Program(_)) | None => Vec::new(),
        };
        let (names, effects, alike) = Default::default();
        Gathered { finding: trail.root.clone(), further, urgency, names, effects, alike, weight: 0 }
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
        let others = |findings: HashMap<String, Finding>| {
            let mut others = Vec::from_iter(
                findings
                    .into_values()
                    .filter(|it| it.logged != self.finding.logged || it.kind != self.finding.kind),
            );
            others.sort_by(|one, other| {
                (one.cause(), &one.message).cmp(&(other.cause(), &other.message))
            });
            others.into_iter().map(|finding| finding.without_fix()).collect()
        };
        let (effects, alike) = (others(self.effects), others(self.alike));
        RootCause {
            finding: self.finding,
            further: self.further,
            explains: Vec::from_iter(self.names),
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
        let place = *places.entry(Reason::of(&trail.root, harm)).or_insert(causes.len());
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
