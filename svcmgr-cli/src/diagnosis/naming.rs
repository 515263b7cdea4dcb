//! Whether the name is the one that was meant, and the device the one that it belongs on.

use super::case::Case;
use super::finding::{Cause, Finding};
use crate::terminal::words::{quoted, slips};
use crate::tree::cures;

const MAX_SUGGESTIONS: usize = 3;

/// A finding after which nothing else about the name matters.
pub fn misplaced(case: &Case) -> Option<Finding> {
    let name = case.name;
    if cures::is_hidl_name(name) {
        let text = "it is a HIDL name: it belongs to hwservicemanager, and `lshal` shows those";
        return Some(Finding::new(Cause::HidlName, text));
    }
    if case.was_offered() {
        return None;
    }
    let mut neighbours = case.scene.neighbours().iter();
    let (node, _) = neighbours.find(|(_, manager)| matches!(manager.check(name), Ok(Some(_))))?;
    let text = format!("it is registered on {node}, and its clients must open that device");
    let fix = format!("svcmgr --device {} check -- {}", quoted(node), quoted(name));
    Some(Finding::new(Cause::OtherDevice, text).with_fix(fix))
}

pub fn invalid(case: &Case) -> Option<Finding> {
    let manager = case.scene.manager;
    let is_strict = manager.own_protocol.dialect().is_aidl() && !manager.serves_several_releases();
    let is_refused = case.was_refused_by(binder_ipc::report::Rule::InvalidName);
    if !is_refused && (!is_strict || cures::is_valid_name(case.name)) {
        return None;
    }
    let fix = "use 1 to 127 characters from A-Z a-z 0-9 _ - . /".to_owned();
    Some(Finding::new(Cause::InvalidName, "no service can have this name").with_fix(fix))
}

/// Names that are spelt nearly so, and other instances of the same interface.
pub fn similar(case: &Case) -> Vec<Finding> {
    let registered = &case.scene.registered;
    let mut candidates = case.scene.declared();
    candidates.extend(registered.iter().map(String::as_str));
    candidates.remove(case.name);
    let interface = |name: &str| name.split('/').next().map(str::to_lowercase);
    let distance = |other| match slips(case.name, other) {
        None if interface(other) != interface(case.name) => None,
        slips => Some((slips.unwrap_or(usize::MAX), other)),
    };
    let mut near = Vec::from_iter(candidates.into_iter().filter_map(distance));
    near.sort_unstable();
    near.truncate(MAX_SUGGESTIONS);

    let is_established = case.known.declared_in.is_some() || has_lived(case);
    let describe = |(slips, other): (usize, &str)| {
        let is_registered = registered.contains(other);
        let state = if is_registered { "registered" } else { "declared, but not registered" };
        // Whoever offers a name does not mean one that is already served.
        if is_established || is_registered && case.was_offered() {
            return Finding::new(Cause::Nearby, format!("a similar name, {other}, is {state}"));
        }
        let finding = Finding::new(Cause::NearMiss, format!("did you mean {other}? It is {state}"));
        finding.with_fix((slips != usize::MAX).then(|| format!("use the name {other}")))
    };
    near.into_iter().map(describe).collect()
}

fn has_lived(case: &Case) -> bool {
    use binder_ipc::report::Event::{Died, Unregistered};
    case.records(Died).chain(case.records(Unregistered)).next().is_some()
}
