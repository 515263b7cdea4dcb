//! Which names are walked, and whether each is in use.

use crate::diagnosis::checks::{Scope, Use, WrongLine};
use crate::diagnosis::facts::{
    Certainty, Declaration, ParsedImage, Registry, ServerSearch, ServiceFacts,
};
use android_image::init::Service;
use android_image::tools::ServiceName;
use android_image::Place;
use binder_ipc::dialect::is_valid_name;
use std::collections::{BTreeMap, BTreeSet};

/// Of one service's `interface` lines, no more are compared with each other.
const MAX_LINES: usize = 64;

/// Where a name comes from.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    Manifest(&'a Declaration),
    InterfaceLine(&'a Service, u32),
    /// A label, and a program that is evidently its server.
    Program(&'a Service),
}

pub fn all(image: &ParsedImage) -> BTreeMap<String, Origin<'_>> {
    let manifests = image.manifests();
    let declared = manifests.declared.iter();
    let mut names =
        BTreeMap::from_iter(declared.map(|(name, it)| (name.clone(), Origin::Manifest(it))));
    for service in image.services().all() {
        for (name, line) in undeclared_lines(image, service) {
            names.entry(name.clone()).or_insert(Origin::InterfaceLine(service, *line));
        }
    }
    if manifests.has_device_manifest {
        let packages =
            BTreeSet::from_iter(names.keys().filter_map(|it| ServiceName::new(it).package()));
        let labelled =
            [Registry::System, Registry::Hidl].map(|it| only_labelled(image, it, &packages));
        names.extend(labelled.into_iter().flatten());
    }
    names
}

fn undeclared_lines<'a>(image: &ParsedImage, service: &'a Service) -> Vec<&'a (String, u32)> {
    let manifests = image.manifests();
    let is_news = |(name, _): &&(String, u32)| {
        let name = ServiceName::new(name);
        manifests.find(name).is_none() && !name.is_hidl_base() && !is_extended(image, service, name)
    };
    service.interfaces.iter().chain(&service.hidl_interfaces).filter(is_news).collect()
}

/// Beside a HIDL service's own version, its rc file lists those that it extends.
fn is_extended(image: &ParsedImage, service: &Service, name: ServiceName) -> bool {
    let Some(version) = name.version() else { return false };
    let lines =
        service.hidl_interfaces.iter().take(MAX_LINES).map(|(other, _)| ServiceName::new(other));
    let later_lines = lines.filter(|other| other.version() > Some(version));
    let has_later_line =
        later_lines.map(ServiceName::without_version).any(|it| it == name.without_version());
    has_later_line || image.manifests().versions_of(name).any(|entry| entry.version > version)
}

/// One name for each package that is not `known`, has a label, and has a server that starts at boot.
fn only_labelled<'a>(
    image: &'a ParsedImage,
    registry: Registry,
    known: &BTreeSet<&str>,
) -> Vec<(String, Origin<'a>)> {
    let mut keys = Vec::from_iter(image.contexts_of(registry).names().map(ServiceName::new));
    keys.retain(|key| key.package().is_some_and(|package| !known.contains(package)));
    keys.sort_by_key(|key| (key.instance() != Some("default"), key.as_str()));
    let served = keys.into_iter().filter_map(|key| {
        let server = ServerSearch::new(image, registry, key).server_at_boot()?;
        let name = match key.is_hidl() {
            true => key.default_instance_of(image.version_used(&server.program, key)?)?,
            false => key.to_string(),
        };
        Some((key.package(), name, server))
    });
    let mut seen = BTreeSet::new();
    let firsts = served.filter(|(package, ..)| seen.insert(*package));
    firsts.map(|(_, name, server)| (name, Origin::Program(server))).collect()
}

impl<'a> Origin<'a> {
    pub fn scope(self, facts: &ServiceFacts<'a>, image: &'a ParsedImage) -> Scope {
        let (place, is_certain) = match self {
            Origin::Manifest(it) => {
                (Place::at(&it.entry.file, it.entry.line), it.is_in_every_variant)
            }
            Origin::InterfaceLine(service, line) => {
                // hwservicemanager takes only what is declared, so no client waits for another HIDL name.
                let may_be_awaited = facts.registry != Registry::Hidl && !service.is_optional;
                (Place::at(&service.file, line), may_be_awaited && !is_stray(facts, image, service))
            }
            Origin::Program(service) => (Place::at(&service.file, service.line), false),
        };
        let usage = if is_certain { Use::Certain } else { Use::Possible };
        let usage = usage.max(use_by_its_label(facts, image));
        Scope { usage, ..Scope::SURE.at(place).about(facts.name.as_str()) }
    }

    pub fn wrong_line(
        self,
        facts: &ServiceFacts<'a>,
        image: &'a ParsedImage,
    ) -> Option<WrongLine<'a>> {
        let Origin::InterfaceLine(service, _) = self else { return None };
        let name = facts.name.as_str();
        let is_aidl = facts.registry != Registry::Hidl;
        let declared = image.manifests().declared.keys().map(String::as_str);
        let unstated =
            declared.filter(|it| image.services().stating(ServiceName::new(it)).is_empty());
        if let Some(meant) = is_aidl.then(|| image.nearest(name, unstated)).flatten() {
            return Some(WrongLine::Misspelt { meant });
        }
        let is_impossible = is_aidl && !is_valid_name(name);
        let is_nobodys = !facts.has_own_label() && is_stray(facts, image, service);
        (is_impossible || is_nobodys).then_some(WrongLine::Stray)
    }
}

/// Init uses an `interface` line only to start a service on demand. So the line of one that starts
/// anyway counts only if something else shows that the name is its own.
fn is_stray<'a>(facts: &ServiceFacts<'a>, image: &'a ParsedImage, service: &Service) -> bool {
    let manifests = image.manifests();
    let search = facts.search(image);
    let is_own_by_label = facts.has_own_label() && !search.is_meant_for_other_than(service);
    let has_other_instances = manifests.of_interface(facts.name).next().is_some();
    let is_own_by_symbols = search.implements(service) && !has_other_instances;
    let mut lines = service.interfaces.iter().chain(&service.hidl_interfaces).take(MAX_LINES);
    let has_sound_line = lines.any(|(other, _)| manifests.find(ServiceName::new(other)).is_some());
    let starts_anyway = has_sound_line || !image.services().is_lazy(service);
    starts_anyway && !is_own_by_label && !is_own_by_symbols
}

/// Vendors' manifests keep many HIDL entries that nothing serves, or that have a policy only in
/// debug builds. Without a label no client can be using them.
fn use_by_its_label<'a>(facts: &ServiceFacts<'a>, image: &'a ParsedImage) -> Use {
    let has_default_label = facts.label.as_ref().is_some_and(|label| label.is_default);
    if !has_default_label {
        return Use::Certain;
    }
    if facts.registry != Registry::Hidl {
        // A callback is passed in a call, and is not registered. Some manifests list one all the same.
        let is_stated = facts.servers.iter().any(|it| it.certainty == Certainty::Stated);
        let is_a_callback = facts.name.interface().ends_with("Callback") && !is_stated;
        return if is_a_callback { Use::Possible } else { Use::Certain };
    }
    let has_rc_files = !image.services().all().is_empty();
    if facts.servers.is_empty() && has_rc_files {
        return Use::Abandoned;
    }
    let search = facts.search(image);
    let mut evident = facts
        .servers
        .iter()
        .filter(|it| it.certainty == Certainty::Stated || search.implements(it.service));
    match evident.any(|it| image.domain_of(it.service).is_some()) {
        true => Use::Certain,
        false => Use::Possible,
    }
}
