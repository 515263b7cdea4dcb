//! The service's own life: who has served it, and whether it still answers.

use super::blocked;
use super::finding::{Finding, Problem, SHOWN};
use super::table::Kind;
use crate::client::state::State;
use crate::diagnosis::facts::{Actor, ServiceFacts};
use crate::diagnosis::fixes::Fix;
use crate::terminal::words::{millis, span};
use binder_ipc::report::Event;
use std::time::Duration;

/// It is registered, and a call to it gets no answer.
enum Unwell {
    Stopped {
        pid: i32,
    },
    Frozen,
    Hung {
        patience: Duration,
    },
    /// The daemon has not heard of that yet.
    Dead,
}

impl Problem for Unwell {
    fn kind(&self) -> Kind {
        match self {
            Unwell::Stopped { .. } => Kind::Stopped,
            Unwell::Frozen => Kind::Frozen,
            Unwell::Hung { .. } => Kind::Hung,
            Unwell::Dead => Kind::Dead,
        }
    }

    fn message(&self) -> String {
        match *self {
            Unwell::Stopped { .. } => "a signal has stopped its process".into(),
            Unwell::Frozen => "its process is frozen, so calls to it fail".into(),
            Unwell::Hung { patience } => format!(
                "it gave no answer within {}: all its threads are busy or blocked",
                span(patience)
            ),
            Unwell::Dead => "its process has died".into(),
        }
    }

    fn fix(&self) -> Option<Fix> {
        let Unwell::Stopped { pid } = self else { return None };
        Some(Fix::Command(format!("kill -CONT {pid}")))
    }
}

#[derive(Clone, Copy)]
enum Change {
    Registered,
    Died,
    Unregistered,
}

/// What our daemon has seen happen to the name.
struct Changed {
    change: Change,
    owner: String,
    ms_ago: u64,
}

impl Problem for Changed {
    fn kind(&self) -> Kind {
        match self.change {
            Change::Registered => Kind::Registered,
            Change::Died => Kind::Died,
            Change::Unregistered => Kind::Unregistered,
        }
    }

    fn message(&self) -> String {
        let (owner, age) = (&self.owner, millis(self.ms_ago));
        match self.change {
            Change::Registered => format!("{owner} added it {age} ago"),
            Change::Died => format!("it died {age} ago; it belonged to {owner}"),
            Change::Unregistered => {
                format!("{owner} unregistered it {age} ago, as an idle lazy service does")
            }
        }
    }

    fn fix(&self) -> Option<Fix> {
        let advice = "read that process's last lines in the log, and its tombstone if it has one";
        matches!(self.change, Change::Died).then(|| Fix::advice(advice))
    }
}

/// Our daemon has seen nothing happen to it. Its history is bounded, so it may have forgotten.
struct NeverRegistered {
    uptime_ms: u64,
}

impl Problem for NeverRegistered {
    fn kind(&self) -> Kind {
        Kind::NeverRegistered
    }

    fn message(&self) -> String {
        format!(
            "the daemon, up for {}, has no record that it ever registered",
            millis(self.uptime_ms)
        )
    }
}

/// A daemon that gives no details has not handed it to us.
struct NotFound {
    /// None if it does not let us list.
    is_listed: Option<bool>,
}

impl Problem for NotFound {
    fn kind(&self) -> Kind {
        Kind::NotFound
    }

    fn message(&self) -> String {
        match self.is_listed {
            Some(true) => "it is listed, but is dead or hidden from this caller".into(),
            Some(false) => "it is not registered".into(),
            None => "it is not registered, or is hidden from this caller".into(),
        }
    }
}

/// What cannot be known beside a daemon that gives no details.
struct NoDetails {
    why: anyhow::Error,
    has_log: bool,
    has_image: bool,
}

impl Problem for NoDetails {
    fn kind(&self) -> Kind {
        Kind::NoDetails
    }

    fn message(&self) -> String {
        let (unknown, advice) = match (self.has_log, self.has_image) {
            (true, true) => ("deaths", ""),
            (true, false) => ("deaths and labels", ". For labels, name an image with --root"),
            (false, true) => ("deaths and denials", ". For those, name a log with --log"),
            (false, false) => {
                ("deaths, denials and labels", ". Name an image with --root, and a log with --log")
            }
        };
        format!("{unknown} are not known: {}{advice}", self.why)
    }
}

/// Whether a service that is registered still answers.
pub fn health(facts: &ServiceFacts) -> Vec<Finding> {
    let Some(daemon) = facts.system.daemon.filter(|_| facts.is_found) else { return Vec::new() };
    if let Some(service) = facts.registration().filter(|it| daemon.is_stopped(it.pid, it.age_ms)) {
        return vec![Finding::new(Unwell::Stopped { pid: service.pid })];
    }
    // A lookup that is bound to fail would only add a denial to the log.
    if facts.told.as_ref().is_some_and(|told| told.is_hidden_from_caller) {
        return Vec::new();
    }
    let name = facts.name.as_str();
    match daemon.state_of(name) {
        Some((State::Hung, patience)) => {
            let mut findings = vec![Finding::new(Unwell::Hung { patience })];
            findings.extend(blocked::findings(daemon, name, true));
            findings
        }
        Some((State::Alive, _)) => blocked::findings(daemon, name, false),
        Some((State::Frozen, _)) => vec![Finding::new(Unwell::Frozen)],
        Some((State::Dead, _)) => vec![Finding::new(Unwell::Dead)],
        Some((State::Hidden, _)) | None => Vec::new(),
    }
}

pub fn history(facts: &ServiceFacts) -> Vec<Finding> {
    let system = facts.system;
    let Some(daemon) = system.daemon.filter(|_| facts.registry == system.registry()) else {
        return Vec::new();
    };
    let uptime_ms = match daemon.summary() {
        Ok(summary) => summary.uptime_ms,
        Err(why) => return without_details(facts, why),
    };
    let changed = |change, owner: Actor, ms_ago| {
        Finding::new(Changed { change, owner: owner.describe(Some(daemon)), ms_ago })
    };
    let mut findings = Vec::new();
    if let Some(service) = facts.registration() {
        let owner =
            Actor::seen(service.pid, service.uid, service.age_ms).with_label(service.label.clone());
        findings.push(changed(Change::Registered, owner, service.age_ms));
    }
    for (event, change) in
        [(Event::Died, Change::Died), (Event::Unregistered, Change::Unregistered)]
    {
        let records = facts.records(event).take(SHOWN);
        findings.extend(records.map(|it| changed(change, Actor::of_record(it), it.last_ms_ago)));
    }
    if findings.is_empty() {
        findings.push(Finding::new(NeverRegistered { uptime_ms }));
    }
    findings
}

fn without_details(facts: &ServiceFacts, why: anyhow::Error) -> Vec<Finding> {
    let system = facts.system;
    let is_listed = system.listed.as_ref().map(|names| names.contains(facts.name.as_str()));
    let mut findings =
        Vec::from_iter((!facts.is_found).then(|| Finding::new(NotFound { is_listed })));
    let (has_log, has_image) = (system.log.is_read(), system.image.is_some());
    findings.push(Finding::new(NoDetails { why, has_log, has_image }));
    findings
}
