//! The service's own life: who has served it, who should, and who wants it.

use crate::chain::{Cause, Finding, SHOWN};
use crate::client::state::State;
use crate::evidence::ServiceEvidence;
use crate::image::{Certainty, ParsedImage, Presence, Provider};
use crate::terminal::words::{counted, millis, quoted, span};
use binder_ipc::report::Event;

pub fn history(evidence: &ServiceEvidence) -> Vec<Finding> {
    let Some(manager) =
        evidence.system.manager.filter(|_| evidence.registry == evidence.system.registry())
    else {
        return Vec::new();
    };
    let summary = match manager.summary() {
        Ok(summary) => summary,
        Err(why) => return second_hand(evidence, &why.to_string()),
    };
    if let Some(service) = &evidence.known.service {
        let label = service.label.as_deref();
        let owner = evidence.system.who(service.pid, service.uid, label, Some(service.age_ms));
        let text = format!("{owner} added it {} ago", millis(service.age_ms));
        let mut findings = vec![Finding::new(Cause::Registered, text)];
        findings.extend(departures(evidence));
        return findings;
    }
    let mut findings = departures(evidence);
    if findings.is_empty() {
        let uptime = millis(summary.uptime_ms);
        let text = format!("the daemon, up for {uptime}, has no record that it ever registered");
        findings.push(Finding::new(Cause::NeverRegistered, text));
    }
    findings
}

fn departures(evidence: &ServiceEvidence) -> Vec<Finding> {
    let mut findings = Vec::new();
    for record in evidence.records(Event::Died).take(SHOWN) {
        let owner = evidence.actor(record);
        let age = millis(record.last_ms_ago);
        let text = format!("it died {age} ago; it belonged to {owner}");
        findings.push(Finding::new(Cause::Died, text));
    }
    for record in evidence.records(Event::Unregistered).take(SHOWN) {
        let owner = evidence.actor(record);
        let age = millis(record.last_ms_ago);
        let text = format!("{owner} unregistered it {age} ago, as an idle lazy service does");
        findings.push(Finding::new(Cause::Unregistered, text));
    }
    findings
}

fn second_hand(evidence: &ServiceEvidence, why: &str) -> Vec<Finding> {
    let system = evidence.system;
    let mut findings = Vec::new();
    if !evidence.is_found {
        let text = match system.registered.contains(evidence.name) {
            true => "it is listed, but is dead or hidden from this caller",
            false if !system.is_listed => "it is not registered, or is hidden from this caller",
            false => "it is not registered",
        };
        findings.push(Finding::new(Cause::NotFound, text));
    }
    let unknown = match (system.log.is_read(), system.image.is_some()) {
        (true, true) => "no deaths",
        (true, false) => "no deaths or labels (--root names an image)",
        (false, true) => "no deaths or denials (--log names a log)",
        (false, false) => "no deaths, denials or labels (see --root and --log)",
    };
    findings.push(Finding::new(Cause::NoDetails, format!("{unknown} are known: {why}")));
    findings
}

/// Whether a service that is registered still answers.
pub fn health(evidence: &ServiceEvidence) -> Option<Finding> {
    let system = evidence.system;
    if let Some(service) = &evidence.known.service {
        if system.is_stopped(service.pid, service.age_ms) {
            let finding = Finding::new(Cause::Stopped, "a signal has stopped its process");
            return Some(finding.with_fix(format!("kill -CONT {}", service.pid)));
        }
    }
    // A lookup that is bound to fail would only add a denial to the log.
    if !evidence.is_found || evidence.known.is_hidden_from_caller {
        return None;
    }
    let (state, patience) = system.manager?.state_of(evidence.name)?;
    let (cause, text) = match state {
        State::Hung => {
            let patience = span(patience);
            (
                Cause::Hung,
                format!("it gave no answer within {patience}: all its threads are busy or blocked"),
            )
        }
        State::Frozen => (Cause::Frozen, "its process is frozen, so calls to it fail".into()),
        State::Dead => (Cause::Died, "its process has died".into()),
        State::Alive | State::Hidden => return None,
    };
    Some(Finding::new(cause, text))
}

pub fn demand(evidence: &ServiceEvidence) -> Vec<Finding> {
    let known = &evidence.known;
    let mut findings = Vec::new();
    if let Some(start) = &known.start {
        let text = format!(
            "a start was requested {}, first {} ago, and nothing came ({})",
            counted(start.attempts.into(), "time"),
            millis(start.first_ms_ago),
            start.outcome.as_deref().unwrap_or("the last attempt is still running"),
        );
        findings.push(Finding::new(Cause::StartRequested, text));
    }
    for waiter in known.waiters.iter().take(SHOWN) {
        let who = evidence.system.who(waiter.pid, waiter.uid, None, Some(waiter.since_ms_ago));
        let text = format!("{who} has been waiting for {}", millis(waiter.since_ms_ago));
        findings.push(Finding::new(Cause::Waiting, text));
    }
    for record in evidence.records(Event::Missed).take(SHOWN) {
        let who = evidence.actor(record);
        let times = counted(record.count, "time");
        let first = millis(record.first_ms_ago);
        let last = millis(record.last_ms_ago);
        let when = if record.count == 1 { last } else { format!("from {first} to {last}") };
        let text = format!("{who} asked for it {times}, {when} ago");
        findings.push(Finding::new(Cause::Asked, text));
    }
    if let Some(wait) = &evidence.wait {
        let end = if wait.is_over { ", and then no longer" } else { "" };
        let text = format!("a client has waited for it {}{end}", counted(wait.count, "time"));
        findings.push(Finding::new(Cause::Waiting, text).quoting(Some(wait.first)));
    }
    findings
}

/// Where it is declared, and what init does about the services that should serve it.
pub fn standing(evidence: &ServiceEvidence) -> Vec<Finding> {
    let declaration = evidence.declaration().map(|it| it.entry.file.display().to_string());
    let file =
        evidence.known.declared_in.clone().or(declaration.filter(|_| !evidence.is_first_hand));
    let mut findings = Vec::from_iter(
        file.map(|file| Finding::new(Cause::Declared, format!("{file} declares it"))),
    );
    let Some(image) = evidence.image() else { return findings };
    let providers =
        evidence.providers.iter().filter(|it| image.presence(it.service) != Presence::Absent);
    findings.extend(providers.take(2).map(|&it| provider(evidence, image, it)));
    findings
}

fn provider(
    evidence: &ServiceEvidence,
    image: &ParsedImage,
    Provider { service, certainty }: Provider,
) -> Finding {
    let is_stated = certainty == Certainty::Stated;
    let verb = if is_stated { "serves" } else { "seems to serve" };
    let subject =
        format!("init's {} ({}:{}) {verb} it", service.name, service.file.display(), service.line);
    let by_init = image.files.property(&format!("init.svc.{}", service.name));
    let (state, fix) = match by_init.as_deref() {
        Some("running") => (", and is running".into(), None),
        Some("restarting") => (", but keeps exiting: see `logcat -b crash`".into(), None),
        None if !image.files.is_running() => (String::new(), None),
        _ if is_stated && service.is_disabled => {
            let fix = format!("svcmgr wait --start -- {}", quoted(evidence.name));
            (", and starts when a client waits for it".into(), Some(fix))
        }
        state => {
            let state = state.unwrap_or("not started");
            (format!(", but is {state}"), Some(format!("start {}", quoted(&service.name))))
        }
    };
    Finding::new(Cause::InitService, subject + &state).with_fix(fix)
}
