//! Which of init's services serves a name. Most rc files do not say.

use super::parsed::ParsedImage;
use super::programs::{interface_of, is_in_vendor, Presence};
use super::registry::Registry;
use crate::log::{keyword, looks_like_server, package};
use android_image::init::Service;
use android_image::vintf::Side;
use binder_ipc::report::Permission;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    /// Only its name suggests it.
    Guess,
    /// The policy lets its domain add the name, or its symbols show a server of the interface.
    Likely,
    /// It has an `interface` line.
    Stated,
}

#[derive(Clone, Copy, Debug)]
pub struct Provider<'a> {
    pub service: &'a Service,
    pub certainty: Certainty,
}

/// These domains may do nearly everything, which says nothing of who serves or uses a name.
fn is_for_debugging(domain: &str) -> bool {
    ["su", "shell", "dumpstate", "traceur_app", "atrace", "overlay_remounter"].contains(&domain)
}

/// The domains that may add or find the name, if it has a label of its own.
pub fn domains_with<'a>(
    image: &'a ParsedImage,
    registry: Registry,
    name: &str,
    what: Permission,
) -> Vec<&'a str> {
    let Some(kind) = image.own_type(registry, name) else { return Vec::new() };
    let mut domains = image.policy().domains_with(registry.access(what), &kind);
    domains.retain(|domain| !is_for_debugging(domain));
    domains
}

/// One whose program has the domain's own type counts too, though the policy may lack the transition.
pub fn services_in<'a>(image: &'a ParsedImage, domain: &str) -> Vec<&'a Service> {
    let by_type =
        |service: &Service| image.type_of_program(&service.program)?.strip_suffix("_exec");
    image.services().in_domain(domain, |service| {
        image.domain_of(service).or(by_type(service)).map(String::from)
    })
}

fn is_named_for(service: &Service, name: &str) -> bool {
    looks_like_server(&service.program, name) || looks_like_server(&service.name, name)
}

/// Keeps those that pass, if any does.
fn prefer(services: &mut Vec<&Service>, test: impl Fn(&Service) -> bool) {
    if services.iter().any(|service| test(service)) {
        services.retain(|service| test(service));
    }
}

/// Whether the program is named as the manifest fragment that declares the name.
fn comes_with_its_fragment(image: &ParsedImage, program: &str, name: &str) -> bool {
    let stem = image.manifests().find(name).and_then(|it| it.entry.file.file_stem());
    stem.is_some() && stem == Path::new(program).file_name()
}

/// Whether it is named for the HAL's whole package, as AOSP's are.
pub fn bears_its_package(program: &str, name: &str) -> bool {
    package(name).is_some_and(|package| program.contains(package))
        && looks_like_server(program, name)
}

fn is_among(services: &[&Service], service: &Service) -> bool {
    services.iter().any(|it| std::ptr::eq(*it, service))
}

/// By the best evidence that there is. Several are alternatives, of which one is enough.
pub fn providers<'a>(image: &'a ParsedImage, registry: Registry, name: &str) -> Vec<Provider<'a>> {
    let adders = domains_with(image, registry, name, Permission::Add);
    let stated = image.services().stating(name);
    let (certainty, services) = match stated.is_empty() {
        false => (Certainty::Stated, stated),
        true => match likely(image, registry, name, &adders) {
            Some(services) => (Certainty::Likely, services),
            None => (Certainty::Guess, guessed(image, name, &adders)),
        },
    };
    services.into_iter().map(|service| Provider { service, certainty }).collect()
}

/// A vendor's program serves nothing that the framework declares.
fn is_on_its_side(image: &ParsedImage, service: &Service, name: &str) -> bool {
    let is_frameworks =
        image.manifests().find(name).is_some_and(|it| it.entry.side == Side::Framework);
    !is_frameworks || !is_in_vendor(&service.program)
}

/// None if neither the policy nor any symbol points to a service.
fn likely<'a>(
    image: &'a ParsedImage,
    registry: Registry,
    name: &str,
    adders: &[&str],
) -> Option<Vec<&'a Service>> {
    let allowed = Vec::from_iter(adders.iter().flat_map(|domain| services_in(image, domain)));
    let serving = image.services().serving(&image.files, name);
    let others = serving
        .iter()
        .filter(|it| !is_among(&allowed, it) && (allowed.is_empty() || is_named_for(it, name)));
    let mut likely = Vec::from_iter(
        allowed.iter().chain(others).copied().filter(|it| is_on_its_side(image, it, name)),
    );
    likely.first()?;
    let instance = name.split_once('/').map_or("default", |(_, instance)| instance).to_lowercase();
    prefer(&mut likely, |it| comes_with_its_fragment(image, &it.program, name));
    prefer(&mut likely, |it| is_among(&serving, it) || is_named_for(it, name));
    prefer(&mut likely, |it| {
        instance != "default" && (it.program.contains(&instance) || it.name.contains(&instance))
    });
    if likely.iter().any(|it| is_among(&serving, it)) {
        likely.retain(|it| is_among(&serving, it) || image.presence(it) == Presence::Stub);
    }
    // Another service of the same domain does not stand in for a server that has lost its rc file.
    let rank = |program: &str| {
        (comes_with_its_fragment(image, program, name), bears_its_package(program, name))
    };
    let best = likely.iter().map(|it| rank(&it.program)).max()?;
    let is_outdone = best != (true, true)
        && unstarted_server(image, registry, name).is_some_and(|it| rank(&it) > best);
    Some(if is_outdone { Vec::new() } else { likely })
}

/// A HAL's program is named for its package, and a daemon for its one service.
fn guessed<'a>(image: &'a ParsedImage, name: &str, adders: &[&str]) -> Vec<&'a Service> {
    let mut named = image.services().named_for(name);
    named.retain(|it| match package(name) {
        Some(_) => {
            bears_its_package(&it.program, name) || adders.is_empty() && is_named_for(it, name)
        }
        None => it.name == name || it.name.strip_suffix('d') == Some(name),
    });
    named.retain(|it| is_on_its_side(image, it, name));
    named
}

/// A program that would serve the name, and that no rc file starts.
pub fn unstarted_server(image: &ParsedImage, registry: Registry, name: &str) -> Option<String> {
    let adders = domains_with(image, registry, name, Permission::Add);
    let may_add =
        |program: &str| image.domain_of_program(program).is_some_and(|it| adders.contains(&it));
    let serves = |program: &str| image.interfaces_of(program).served.contains(&interface_of(name));
    let keyword = keyword(name);
    let programs =
        image.services().unstarted_programs(&image.files).iter().filter(|it| it.contains(&keyword));
    let servers = programs.filter(|it| looks_like_server(it, name) && (may_add(it) || serves(it)));
    servers
        .max_by_key(|it| (comes_with_its_fragment(image, it, name), bears_its_package(it, name)))
        .cloned()
}
