//! Which names are walked, and how much each one's faults weigh.

use super::report::{Check, Report};
use crate::chain::{self, Cause, Link, Loading, Weight};
use crate::evidence::{ServiceEvidence, SystemEvidence};
use crate::image::{
    self, fixes, interface_of, Certainty, ParsedImage, Presence, Provider, Registry,
};
use crate::log::package;
use android_image::init::Service;
use android_image::vintf::Format;
use android_image::Unread;
use anyhow::Result;
use binder_ipc::report::Permission;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Where a name comes from.
#[derive(Clone, Copy)]
enum Origin<'a> {
    Manifest,
    InterfaceLine(&'a Service, u32),
    /// A label, and a program that is evidently its server.
    Program(&'a Service),
}

pub fn sweep(system: &SystemEvidence, image: &ParsedImage) -> Result<Report> {
    let mut report = Report::default();
    let loading = Loading::examine(system);
    for finding in loading.findings.iter().cloned().chain(chain::missing_required(image)) {
        report.add(check_of(finding.cause, Origin::Manifest), "", finding);
    }
    for (name, origin) in names(image) {
        walk(&ServiceEvidence::open(system, &name)?, image, origin, &loading, &mut report);
    }
    for service in image.services().all() {
        check_program(image, service, &mut report);
    }
    name_what_is_lacking(image, &mut report);
    report.unread = loading.unread.iter().map(ToString::to_string).collect();
    let damaged = image.files.unread_apexes().into_iter().filter(|it| it.why == Unread::Damaged);
    report.unread.extend(damaged.map(|apex| apex.fault.to_string()));
    report.not_read = image.files.all_notes();
    report.not_read.retain(|note| !report.unread.iter().any(|unread| note.ends_with(unread)));
    report
        .findings
        .sort_by(|a, b| (a.severity, &a.file, a.line).cmp(&(b.severity, &b.file, b.line)));
    report.unknown.sort_by_key(|unknown| (unknown.link, unknown.reason));
    Ok(report)
}

fn names(image: &ParsedImage) -> BTreeMap<String, Origin<'_>> {
    let manifests = image.manifests();
    let mut names =
        BTreeMap::from_iter(manifests.declared.keys().map(|name| (name.clone(), Origin::Manifest)));
    for service in image.services().all() {
        let hidl = service.hidl_interfaces.iter();
        // An rc file lists the versions that the newest extends too.
        let is_newest = |(name, _): &&(String, u32)| {
            let same = |other: &str| {
                interface_of(other) == interface_of(name)
                    && other.rsplit('/').next() == name.rsplit('/').next()
            };
            !service.hidl_interfaces.iter().take(64).any(|(other, _)| other > name && same(other))
        };
        for (name, line) in service.interfaces.iter().chain(hidl.filter(is_newest)) {
            let version = fixes::split_hidl(name).map(|(_, version, _)| version);
            let is_outdated = manifests.of_interface(name).any(|it| {
                version.is_some_and(|own| own < it.entry.version)
                    && name.ends_with(&it.entry.instance)
            });
            if manifests.find(name).is_none()
                && !is_outdated
                && !name.starts_with("android.hidl.base@")
            {
                names.entry(name.clone()).or_insert(Origin::InterfaceLine(service, *line));
            }
        }
    }
    let known =
        BTreeSet::from_iter(names.keys().filter_map(|name| package(name)).map(String::from));
    for registry in
        [Registry::System, Registry::Hidl].into_iter().filter(|_| manifests.has_device_manifest)
    {
        let mut labelled = Vec::from_iter(image.contexts_of(registry).names());
        labelled.retain(|name| package(name).is_some_and(|package| !known.contains(package)));
        labelled.sort_by_key(|name| (!name.ends_with("/default"), *name));
        let mut seen = BTreeSet::new();
        for (name, server) in
            labelled.into_iter().filter_map(|it| undeclared_server(image, registry, it))
        {
            if seen.insert(package(&name).map(String::from)) {
                names.insert(name, Origin::Program(server));
            }
        }
    }
    names
}

/// A vendor's service that is evidently the server of a labelled HAL, and that HAL's whole name.
fn undeclared_server<'a>(
    image: &'a ParsedImage,
    registry: Registry,
    key: &str,
) -> Option<(String, &'a Service)> {
    let serving = image.services().serving(&image.files, key);
    let named = image
        .services()
        .named_for(key)
        .into_iter()
        .filter(|it| image::bears_its_package(&it.program, key));
    let mut servers =
        serving.into_iter().chain(named).filter(|it| !it.is_disabled && !it.is_optional);
    let server = servers
        .find(|it| image::is_in_vendor(&it.program) && image.presence(it) != Presence::Absent)?;
    let name = match key.split_once("::") {
        Some((package, interface)) => {
            format!("{package}@{}::{interface}/default", image.version_used(&server.program, key)?)
        }
        None if server.program.contains('@') => return None,
        None => key.into(),
    };
    let domain = image.domain_of(server)?;
    image::domains_with(image, registry, key, Permission::Add)
        .contains(&domain)
        .then_some((name, server))
}

fn check_of(cause: Cause, origin: Origin) -> Check {
    match (cause, origin) {
        (Cause::PolicyError, _) => Check::Policy,
        (Cause::ContextsError, _) => Check::Contexts,
        (Cause::UndefinedLabel, _) => Check::LabelTypes,
        (Cause::NotStarted, _) => Check::Starting,
        (Cause::NoProgram, _) => Check::Programs,
        (Cause::NoTransition, _) => Check::Transitions,
        (Cause::CannotLink, _) => Check::Libraries,
        (Cause::BinderDenied, _) => Check::BinderAccess,
        (Cause::NoLabel | Cause::DefaultLabel, Origin::Manifest) => Check::DeclaredLabels,
        (Cause::NoLabel | Cause::DefaultLabel, _) => Check::InterfaceLabels,
        (Cause::AddDenied, _) => Check::InterfaceAccess,
        (Cause::NotDeclared, _) => Check::InterfaceDeclarations,
        (Cause::WrongVersion, _) => Check::Versions,
        (Cause::FindDenied, _) => Check::Clients,
        _ => Check::Manifests,
    }
}

/// Init uses an `interface` line only to start a service on demand. So the line of one that starts
/// anyway counts only if something else shows that the name is its own.
fn is_stray(evidence: &ServiceEvidence, image: &ParsedImage, service: &Service) -> bool {
    let is_served = image
        .services()
        .serving(&image.files, evidence.name)
        .iter()
        .any(|it| std::ptr::eq(*it, service));
    let adders = image::domains_with(image, evidence.registry, evidence.name, Permission::Add);
    let is_anothers = adders.iter().any(|&domain| {
        image.domain_of(service) != Some(domain) && !image::services_in(image, domain).is_empty()
    });
    let is_own = evidence.has_own_label() && !is_anothers
        || is_served && image.manifests().of_interface(evidence.name).next().is_none();
    let mut lines = service.interfaces.iter().chain(&service.hidl_interfaces).take(64);
    let has_sound_line = lines.any(|(other, _)| image.manifests().find(other).is_some());
    !is_own && (has_sound_line || !image.services().is_lazy(service))
}

/// Vendors' manifests keep many HIDL entries that nothing serves, or that have a policy only in
/// debug builds. Without a label no client can be using them.
fn weight_of_unlabelled_hidl(evidence: &ServiceEvidence, image: &ParsedImage) -> Weight {
    let serving = image.services().serving(&image.files, evidence.name);
    let is_evident = |it: &&Provider| {
        it.certainty == Certainty::Stated
            || serving.iter().any(|other| std::ptr::eq(*other, it.service))
    };
    let mut servers = evidence.providers.iter().filter(is_evident).map(|it| it.service).peekable();
    if servers.peek().is_none() {
        return match evidence.providers.is_empty() && !image.services().all().is_empty() {
            true => Weight::Harmless("HIDL entries with neither a label nor a server"),
            false => Weight::Warning,
        };
    }
    match servers.any(|it| image.domain_of(it).is_some()) {
        true => Weight::Error,
        false => Weight::Warning,
    }
}

fn walk(
    evidence: &ServiceEvidence,
    image: &ParsedImage,
    origin: Origin,
    loading: &Loading,
    report: &mut Report,
) {
    let name = evidence.name;
    let declaration = evidence.declaration();
    let (file, line, mut most): (&Path, _, _) = match (origin, declaration) {
        (Origin::InterfaceLine(service, line), _) => (&service.file, line, Weight::Error),
        (Origin::Program(service), _) => (&service.file, service.line, Weight::Warning),
        (Origin::Manifest, Some(it)) => (
            &it.entry.file,
            it.entry.line,
            if it.is_in_every_variant { Weight::Error } else { Weight::Warning },
        ),
        (Origin::Manifest, None) => return,
    };
    if evidence.registry == Registry::Hidl
        && evidence.known.label.is_some()
        && !evidence.has_own_label()
    {
        most = most.max(weight_of_unlabelled_hidl(evidence, image));
    }
    let mut name_fix = None;
    if let Origin::InterfaceLine(service, _) = origin {
        let is_stray = is_stray(evidence, image, service);
        // hwservicemanager takes only what is declared, so no client waits for another HIDL name.
        if is_stray || service.is_optional || evidence.registry == Registry::Hidl {
            most = most.max(Weight::Warning);
        }
        let unserved = image
            .manifests()
            .declared
            .keys()
            .filter(|other| image.services().stating(other).is_empty());
        let respelling = image
            .nearest(name, unserved.map(String::as_str))
            .filter(|_| evidence.registry != Registry::Hidl);
        let removal = "remove the line, or write the name that the program adds".to_owned();
        let is_impossible =
            evidence.registry != Registry::Hidl && !binder_ipc::dialect::is_valid_name(name);
        name_fix = respelling.map(|meant| format!("write {meant}, which is declared"));
        name_fix = name_fix
            .or((is_impossible || is_stray && !evidence.has_own_label()).then_some(removal));
    }

    let walk = chain::walk(evidence, loading);
    let own_findings =
        walk.answers().filter(|(link, _)| *link != Link::Loads).flat_map(|(_, it)| it.findings());
    for finding in own_findings {
        let mut finding = finding.clone().at_most(most);
        let is_about_the_name =
            matches!(finding.cause, Cause::NoLabel | Cause::DefaultLabel | Cause::NotDeclared);
        match &name_fix {
            Some(fix) if is_about_the_name => {
                finding = finding
                    .so("init starts nothing for the name that was meant")
                    .with_fix(fix.clone())
            }
            Some(_) => continue,
            None if finding.cause == Cause::NotDeclared
                && finding.file.is_none()
                && fixes::manifest_entry(name, None).is_some() =>
            {
                finding.fix = finding.fix.map(|entry| format!("add to the manifest: {entry}"))
            }
            None => {}
        }
        let finding = if finding.file.is_none() { finding.at(file, line) } else { finding };
        report.add(check_of(finding.cause, origin), name, finding);
    }
    report.services += 1;
    let is_broken = walk.findings().any(|it| it.weight == Weight::Error);
    match walk.unknowns().next() {
        _ if is_broken => {}
        Some((link, reason)) => report.add_unknown(link, reason, name),
        None => report.followed += 1,
    };
}

/// Any service's program, whether or not it is known to serve a name.
fn check_program(image: &ParsedImage, service: &Service, report: &mut Report) {
    let (runs, _) = chain::runs(image, service, &[]);
    let is_idle = service.is_optional || service.is_disabled;
    for finding in [runs.findings(), chain::links(image, service).findings()].concat() {
        let weight = match finding.cause {
            Cause::NoProgram => {
                Weight::Harmless("services with no program, and no name that is in use")
            }
            _ if is_idle => {
                Weight::Harmless("services that cannot start, and that init may never try")
            }
            _ => Weight::Warning,
        };
        report.add(check_of(finding.cause, Origin::Manifest), "", finding.at_most(weight));
    }
}

/// The checks that the image lacks the files for.
fn name_what_is_lacking(image: &ParsedImage, report: &mut Report) {
    use Check::*;
    let manifests = image.manifests();
    let has_hidl = manifests.declared.values().any(|it| it.entry.format == Format::Hidl);
    let lacks: [(bool, &[Check], &str); 8] = [
        (
            !manifests.has_device_manifest,
            &[Manifests],
            "there is no device manifest, vendor/etc/vintf/manifest.xml",
        ),
        (
            !manifests.has_framework_manifest,
            &[Manifests],
            "there is no framework manifest, system/etc/vintf/manifest.xml",
        ),
        (image.contexts().files().is_empty(), &[Contexts], "there is no service_contexts file"),
        (
            !image.has_main_contexts(Registry::System),
            &[DeclaredLabels, InterfaceLabels],
            "there is no plat_service_contexts",
        ),
        (
            has_hidl && !image.has_main_contexts(Registry::Hidl),
            &[DeclaredLabels],
            "there is no plat_hwservice_contexts for the HIDL names",
        ),
        (
            !image.policy().knows_types(),
            &[LabelTypes, InterfaceAccess],
            "there is no policy that can be read; --sepolicy names one",
        ),
        (
            image.lacks_vendors_policy(),
            &[LabelTypes],
            "there is no vendor_sepolicy.cil for the vendor's labels",
        ),
        (
            image.services().all().is_empty(),
            &[Programs, InterfaceDeclarations],
            "there is no rc file with a service",
        ),
    ];
    for (_, checks, reason) in lacks.into_iter().filter(|(is_lacking, ..)| *is_lacking) {
        checks.iter().for_each(|&check| report.skip(check, reason));
    }
}
