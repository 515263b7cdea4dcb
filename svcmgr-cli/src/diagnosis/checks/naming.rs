//! Whether the name is the one that was meant, and the device the one that it belongs on.

use super::finding::{Finding, Problem};
use super::table::Kind;
use crate::diagnosis::facts::{Registry, ServiceFacts};
use crate::diagnosis::fixes::Fix;
use crate::terminal::words::{is_short_for, quoted, slips};
use android_image::tools::ServiceName;
use binder_ipc::dialect::is_valid_name;
use binder_ipc::report::{Event, Rule};
use std::collections::BTreeSet;

const MAX_SUGGESTIONS: usize = 3;

/// The daemon that we talk to never has such a name.
struct HidlName;

impl Problem for HidlName {
    fn kind(&self) -> Kind {
        Kind::HidlName
    }

    fn message(&self) -> String {
        "it is a HIDL name: it belongs to hwservicemanager, and `lshal` shows those".into()
    }
}

/// The manager of another device has the name.
struct OtherDevice<'a> {
    name: &'a str,
    device: &'a str,
}

impl Problem for OtherDevice<'_> {
    fn kind(&self) -> Kind {
        Kind::OtherDevice
    }

    fn message(&self) -> String {
        format!("it is registered on {}, and its clients must open that device", self.device)
    }

    fn fix(&self) -> Option<Fix> {
        let [device, name] = [self.device, self.name].map(quoted);
        Some(Fix::Command(format!("svcmgr --device {device} check -- {name}")))
    }
}

/// From Android 11, the manager refuses a name that is too long or has other characters.
struct InvalidName;

impl Problem for InvalidName {
    fn kind(&self) -> Kind {
        Kind::InvalidName
    }

    fn message(&self) -> String {
        "no service can have this name".into()
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("use 1 to 127 characters from A-Z a-z 0-9 _ - . /"))
    }
}

/// The likeliest to be meant comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    ShortName,
    Slips(usize),
    SameInterface,
}

#[derive(Clone, Copy)]
enum Standing {
    Registered,
    DeclaredAndAbsent,
    /// There is no daemon to say more.
    Declared,
}

/// Another name is spelt nearly so, or is another instance of the same interface.
struct SimilarName<'a> {
    other: &'a str,
    likeness: Likeness,
    standing: Standing,
    may_be_meant: bool,
}

impl SimilarName<'_> {
    fn is_misspelt(&self) -> bool {
        self.may_be_meant && self.likeness != Likeness::SameInterface
    }
}

impl Problem for SimilarName<'_> {
    fn kind(&self) -> Kind {
        if self.may_be_meant {
            Kind::NearMiss
        } else {
            Kind::Nearby
        }
    }

    fn message(&self) -> String {
        let other = self.other;
        let standing = match self.standing {
            Standing::Registered => "registered",
            Standing::DeclaredAndAbsent => "declared, but not registered",
            Standing::Declared => "declared",
        };
        match self.may_be_meant {
            true => format!("did you mean {other}? It is {standing}"),
            false => format!("a similar name, {other}, is {standing}"),
        }
    }

    fn fix(&self) -> Option<Fix> {
        self.is_misspelt().then(|| Fix::Advice(format!("use the name {}", self.other)))
    }
}

pub fn hidl_name(facts: &ServiceFacts) -> Option<Finding> {
    let is_asked_of_a_daemon = facts.system.daemon.is_some();
    (is_asked_of_a_daemon && facts.registry == Registry::Hidl).then(|| Finding::new(HidlName))
}

/// A finding after which nothing else about the name matters.
pub fn on_another_device(facts: &ServiceFacts) -> Option<Finding> {
    let name = facts.name.as_str();
    let daemon = facts.system.daemon.filter(|_| !facts.was_offered())?;
    Some(Finding::new(OtherDevice { name, device: &daemon.other_device_with(name)? }))
}

#[derive(Default)]
pub struct Spelling {
    pub findings: Vec<Finding>,
    /// If so, labelling or declaring the name would only hide the mistake.
    pub is_wrong: bool,
}

pub fn spelling(facts: &ServiceFacts) -> Spelling {
    if facts.registry == Registry::Hidl {
        return Spelling::default();
    }
    let similar = similar_names(facts);
    let is_misspelt = similar.iter().any(SimilarName::is_misspelt) && !facts.has_own_label();
    let is_invalid = is_invalid(facts);
    let mut findings = Vec::from_iter(similar.into_iter().map(Finding::new));
    findings.extend(is_invalid.then(|| Finding::new(InvalidName)));
    Spelling { findings, is_wrong: is_misspelt || is_invalid }
}

fn is_invalid(facts: &ServiceFacts) -> bool {
    let is_strict = match facts.system.daemon {
        Some(daemon) => daemon.dialect().is_aidl() && !daemon.serves_several_releases(),
        None => facts.image().is_some_and(|image| image.dialect.is_aidl()),
    };
    let would_be_refused = is_strict && !is_valid_name(facts.name.as_str());
    would_be_refused || facts.was_refused_by(Rule::InvalidName)
}

fn likeness(name: ServiceName, other: &str) -> Option<Likeness> {
    let has_same_interface = || ServiceName::new(other).stem().eq_ignore_ascii_case(name.stem());
    if is_short_for(name.as_str(), other) && !has_same_interface() {
        return Some(Likeness::ShortName);
    }
    let by_slips = slips(name.as_str(), other).map(Likeness::Slips);
    by_slips.or_else(|| has_same_interface().then_some(Likeness::SameInterface))
}

fn similar_names<'a>(facts: &ServiceFacts<'a>) -> Vec<SimilarName<'a>> {
    static NO_NAMES: BTreeSet<String> = BTreeSet::new();
    let system = facts.system;
    let is_declared = facts.is_declared() || facts.declaration().is_some();
    let registered = system.listed.as_ref().unwrap_or(&NO_NAMES);
    // For a name that is declared itself, other absent ones are no help, and there may be thousands.
    let absent = if is_declared { &NO_NAMES } else { system.declared() };
    let others =
        registered.union(absent).map(String::as_str).filter(|&it| it != facts.name.as_str());
    let mut near =
        Vec::from_iter(others.filter_map(|other| Some((likeness(facts.name, other)?, other))));
    near.sort_unstable();
    near.truncate(MAX_SUGGESTIONS);

    let is_established = is_declared || facts.has(Event::Died) || facts.has(Event::Unregistered);
    let describe = |(likeness, other)| {
        let standing = match (system.is_listed(other), system.daemon) {
            (true, _) => Standing::Registered,
            (false, Some(_)) => Standing::DeclaredAndAbsent,
            (false, None) => Standing::Declared,
        };
        // Whoever offers a name does not mean one that is already served.
        let is_taken = system.is_listed(other) && facts.was_offered();
        SimilarName { other, likeness, standing, may_be_meant: !is_established && !is_taken }
    };
    near.into_iter().map(describe).collect()
}
