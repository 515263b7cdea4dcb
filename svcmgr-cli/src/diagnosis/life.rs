//! The service's own life: who has served it, who should, and who wants it.

use crate::chain::{Cause, Finding, SHOWN};
use crate::client::state::State;
use crate::evidence::Case;
use crate::terminal::words::{counted, millis, quoted, span};
use crate::tree::{Certainty, Presence, Provider, Tree};
use binder_ipc::report::Event;

pub fn history(case: &Case) -> Vec<Finding> {
    let Some(manager) = case.scene.manager.filter(|_| case.registry == case.scene.registry())
    else {
        return Vec::new();
    };
    let summary = match manager.summary() {
        Ok(summary) => summary,
        Err(why) => return second_hand(case, &why.to_string()),
    };
    if let Some(service) = &case.known.service {
        let label = service.label.as_deref();
        let owner = case.scene.who(service.pid, service.uid, label, Some(service.age_ms));
        let text = format!("{owner} added it {} ago", millis(service.age_ms));
        let mut findings = vec![Finding::new(Cause::Registered, text)];
        findings.extend(departures(case));
        return findings;
    }
    let mut findings = departures(case);
    if findings.is_empty() {
        let uptime = millis(summary.uptime_ms);
        let text = format!("the daemon, up for {uptime}, has no record that it ever registered");
        findings.push(Finding::new(Cause::NeverRegistered, text));
    }
    findings
}

fn departures(case: &Case) -> Vec<Finding> {
    let mut findings = Vec::new();
    for record in case.records(Event::Died).take(SHOWN) {
        let owner = case.actor(record);
        let age = millis(record.last_ms_ago);
        let text = format!("it died {age} ago; it belonged to {owner}");
        findings.push(Finding::new(Cause::Died, text));
    }
    for record in case.records(Event::Unregistered).take(SHOWN) {
        let owner = case.actor(record);
        let age = millis(record.last_ms_ago);
        let text = format!("{owner} unregistered it {age} ago, as an idle lazy service does");
        findings.push(Finding::new(Cause::Unregistered, text));
    }
    findings
}

fn second_hand(case: &Case, why: &str) -> Vec<Finding> {
    let scene = case.scene;
    let mut findings = Vec::new();
    if !case.is_found {
        let text = match scene.registered.contains(case.name) {
            true => "it is listed, but is dead or hidden from this caller",
            false if !scene.is_listed => "it is not registered, or is hidden from this caller",
            false => "it is not registered",
        };
        findings.push(Finding::new(Cause::NotFound, text));
    }
    let unknown = match (scene.log.is_read(), scene.tree.is_some()) {
        (true, true) => "no deaths",
        (true, false) => "no deaths or labels (--root names an image)",
        (false, true) => "no deaths or denials (--log names a log)",
        (false, false) => "no deaths, denials or labels (see --root and --log)",
    };
    findings.push(Finding::new(Cause::NoDetails, format!("{unknown} are known: {why}")));
    findings
}

/// Whether a service that is registered still answers.
pub fn health(case: &Case) -> Option<Finding> {
    let scene = case.scene;
    if let Some(service) = &case.known.service {
        if scene.is_stopped(service.pid, service.age_ms) {
            let finding = Finding::new(Cause::Stopped, "a signal has stopped its process");
            return Some(finding.with_fix(format!("kill -CONT {}", service.pid)));
        }
    }
    // A lookup that is bound to fail would only add a denial to the log.
    if !case.is_found || case.known.is_hidden_from_caller {
        return None;
    }
    let (state, _) = State::of(scene.manager?, case.name, scene.patience())?;
    let (cause, text) = match state {
        State::Hung => {
            let patience = span(scene.patience());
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

pub fn demand(case: &Case) -> Vec<Finding> {
    let known = &case.known;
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
        let who = case.scene.who(waiter.pid, waiter.uid, None, Some(waiter.since_ms_ago));
        let text = format!("{who} has been waiting for {}", millis(waiter.since_ms_ago));
        findings.push(Finding::new(Cause::Waiting, text));
    }
    for record in case.records(Event::Missed).take(SHOWN) {
        let who = case.actor(record);
        let times = counted(record.count, "time");
        let first = millis(record.first_ms_ago);
        let last = millis(record.last_ms_ago);
        let when = if record.count == 1 { last } else { format!("from {first} to {last}") };
        let text = format!("{who} asked for it {times}, {when} ago");
        findings.push(Finding::new(Cause::Asked, text));
    }
    if let Some(wait) = &case.wait {
        let end = if wait.is_over { ", and then no longer" } else { "" };
        let text = format!("a client has waited for it {}{end}", counted(wait.count, "time"));
        findings.push(Finding::new(Cause::Waiting, text).quoting(Some(wait.first)));
    }
    findings
}

/// Where it is declared, and what init does about the services that should serve it.
pub fn standing(case: &Case) -> Vec<Finding> {
    let declaration = case.declaration().map(|it| it.entry.file.display().to_string());
    let file = case.known.declared_in.clone().or(declaration.filter(|_| !case.is_first_hand));
    let mut findings = Vec::from_iter(
        file.map(|file| Finding::new(Cause::Declared, format!("{file} declares it"))),
    );
    let Some(tree) = case.tree() else { return findings };
    let providers =
        case.providers.iter().filter(|it| tree.presence(it.service) != Presence::Absent);
    findings.extend(providers.take(2).map(|&it| provider(case, tree, it)));
    findings
}

fn provider(case: &Case, tree: &Tree, Provider { service, certainty }: Provider) -> Finding {
    let is_stated = certainty == Certainty::Stated;
    let verb = if is_stated { "serves" } else { "seems to serve" };
    let subject =
        format!("init's {} ({}:{}) {verb} it", service.name, service.file.display(), service.line);
    let by_init = tree.image.property(&format!("init.svc.{}", service.name));
    let (state, fix) = match by_init.as_deref() {
        Some("running") => (", and is running".into(), None),
        Some("restarting") => (", but keeps exiting: see `logcat -b crash`".into(), None),
        None if !tree.image.is_running() => (String::new(), None),
        _ if is_stated && service.is_disabled => {
            let fix = format!("svcmgr wait --start -- {}", quoted(case.name));
            (", and starts when a client waits for it".into(), Some(fix))
        }
        state => {
            let state = state.unwrap_or("not started");
            (format!(", but is {state}"), Some(format!("start {}", quoted(&service.name))))
        }
    };
    Finding::new(Cause::InitService, subject + &state).with_fix(fix)
}
