//! Whether the name is the one that was meant, and the device the one that it belongs on.

use crate::chain::{Cause, Finding};
use crate::evidence::ServiceEvidence;
use crate::terminal::words::{quoted, slips};
use binder_ipc::dialect::is_valid_name;
use binder_ipc::report::{Event, Rule};
use std::collections::BTreeSet;

const MAX_SUGGESTIONS: usize = 3;

/// A finding after which nothing else about the name matters.
pub fn on_another_device(evidence: &ServiceEvidence) -> Option<Finding> {
    let name = evidence.name;
    if evidence.was_offered() {
        return None;
    }
    let node = &evidence.system.manager?.other_device_with(name)?;
    let text = format!("it is registered on {node}, and its clients must open that device");
    let fix = format!("svcmgr --device {} check -- {}", quoted(node), quoted(name));
    Some(Finding::new(Cause::OtherDevice, text).with_fix(fix))
}

pub fn invalid(evidence: &ServiceEvidence) -> Option<Finding> {
    let is_strict = match evidence.system.manager {
        Some(it) => it.dialect().is_aidl() && !it.serves_several_releases(),
        None => evidence.image().is_some_and(|image| image.dialect.is_aidl()),
    };
    let is_refused = evidence.was_refused_by(Rule::InvalidName);
    if !is_refused && (!is_strict || is_valid_name(evidence.name)) {
        return None;
    }
    let fix = "use 1 to 127 characters from A-Z a-z 0-9 _ - . /".to_owned();
    Some(Finding::new(Cause::InvalidName, "no service can have this name").with_fix(fix))
}

/// The likeliest to be meant comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Slips(usize),
    SameInterface,
}

fn interface_of(name: &str) -> &str {
    name.split_once('/').map_or(name, |(interface, _)| interface)
}

/// Names that are spelt nearly so, and other instances of the same interface.
pub fn similar(evidence: &ServiceEvidence) -> Vec<Finding> {
    let registered = &evidence.system.registered;
    let interface = interface_of(evidence.name);
    // For a name that is declared itself, other absent ones are no help, and there may be thousands.
    let is_declared = evidence.known.declared_in.is_some() || evidence.declaration().is_some();
    let absent = if is_declared { &BTreeSet::new() } else { evidence.system.declared() };
    let mut near = Vec::new();
    for other in registered.union(absent).filter(|other| *other != evidence.name) {
        if let Some(slips) = slips(evidence.name, other) {
            near.push((Likeness::Slips(slips), other.as_str()));
        } else if interface_of(other).eq_ignore_ascii_case(interface) {
            near.push((Likeness::SameInterface, other.as_str()));
        }
    }
    near.sort_unstable();
    near.truncate(MAX_SUGGESTIONS);

    let is_established = is_declared || has_lived(evidence);
    let describe = |(likeness, other): (Likeness, &str)| {
        let is_registered = registered.contains(other);
        let state = match (is_registered, evidence.system.manager) {
            (true, _) => "registered",
            (false, Some(_)) => "declared, but not registered",
            (false, None) => "declared",
        };
        // Whoever offers a name does not mean one that is already served.
        if is_established || is_registered && evidence.was_offered() {
            return Finding::new(Cause::Nearby, format!("a similar name, {other}, is {state}"));
        }
        let finding = Finding::new(Cause::NearMiss, format!("did you mean {other}? It is {state}"));
        match likeness {
            Likeness::Slips(_) => finding.with_fix(format!("use the name {other}")),
            Likeness::SameInterface => finding,
        }
    };
    near.into_iter().map(describe).collect()
}

fn has_lived(evidence: &ServiceEvidence) -> bool {
    evidence.has(Event::Died) || evidence.has(Event::Unregistered)
}
