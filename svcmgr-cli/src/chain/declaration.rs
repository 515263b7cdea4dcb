//! Link 7: it is declared, at a version that the compatibility matrix accepts.

use super::finding::{Cause, Finding, Weight};
use super::link::Answer;
use crate::evidence::ServiceEvidence;
use crate::image::{fixes, is_in_vendor, Certainty, Manifests, ParsedImage, Registry};
use crate::log::Kind;
use android_image::vintf::{Accepted, Entry, Format, HalVersion, Side};
use binder_ipc::report::Rule;

pub fn examine(evidence: &ServiceEvidence) -> Answer {
    let known = &evidence.known;
    let complaint = evidence.logged(&[Kind::MustBeDeclared]);
    let was_refused = evidence.was_refused_by(Rule::Undeclared) || complaint.is_some();
    let has_aidl = evidence.image().is_none_or(|image| image.dialect.is_aidl())
        && (known.uses_vintf || !evidence.is_first_hand);
    if !was_refused && (!evidence.is_hal() || evidence.registry != Registry::Hidl && !has_aidl) {
        return Answer::Holds;
    }
    let is_denied_by_the_daemon = known.uses_vintf && known.declared_in.is_none();
    if let Some((image, declaration)) =
        evidence.image().zip(evidence.declaration()).filter(|_| !is_denied_by_the_daemon)
    {
        return version(image.manifests(), &declaration.entry);
    }
    if known.declared_in.is_some() {
        return Answer::Unknown("there is no image with a compatibility matrix");
    }
    // The void manifest may declare it already, and a second entry would void it again.
    let is_void_in_log = evidence
        .system
        .log
        .incidents()
        .iter()
        .any(|it| matches!(it.kind, Kind::BadManifest | Kind::NoManifest));
    if !known.vintf_errors.is_empty() || is_void_in_log {
        return Answer::Unknown("a manifest is void");
    }
    let logged = complaint.or(evidence.logged(&[Kind::Undeclared]));
    let is_served_from_a_partition = evidence
        .providers
        .iter()
        .any(|it| it.service.apex.is_none() && it.certainty > Certainty::Guess);
    match evidence.image() {
        _ if logged.is_some() || is_denied_by_the_daemon => {}
        Some(image) if image.has_unread_vendor_apex() && !is_served_from_a_partition => {
            return Answer::Unknown("an APEX that is not read may declare it")
        }
        Some(image) if image.manifests().has_device_manifest => {}
        _ => return Answer::Unknown("there is no device manifest"),
    }
    undeclared(evidence, was_refused).quoting(logged.map(|it| &it.first)).into()
}

fn accepted<'a>(manifests: &'a Manifests, name: &'a str) -> Vec<&'a Accepted> {
    let aidl = fixes::split_hal(name).map(|(package, rest)| (Format::Aidl, package, rest));
    let hidl = fixes::split_hidl(name).map(|(package, _, rest)| (Format::Hidl, package, rest));
    let Some((format, package, rest)) = aidl.or(hidl) else { return Vec::new() };
    let (interface, instance) = rest.split_once('/').unwrap_or_default();
    manifests
        .accepted(format, package, interface)
        .filter(|it| Manifests::names_instance(it, instance))
        .collect()
}

fn undeclared(evidence: &ServiceEvidence, was_refused: bool) -> Finding {
    let name = evidence.name;
    let manifests = evidence.image().map(ParsedImage::manifests);
    let accepted = manifests.map(|it| accepted(it, name)).unwrap_or_default();
    let built_for = evidence
        .image()
        .zip(evidence.providers.first())
        .and_then(|(image, it)| image.version_used(&it.service.program, name));
    let oldest = accepted.iter().flat_map(|it| &it.versions).map(|range| range.lowest).min();
    let Some(entry) = fixes::manifest_entry(name, built_for.or(oldest)) else {
        let text = "no VINTF manifest declares it, and none can hold a name of this form";
        let fix = "name it like package.IFoo/default, or do not make it VINTF-stable".to_owned();
        return Finding::new(Cause::NotDeclared, text).with_fix(fix);
    };
    let mut text = format!("no VINTF manifest declares {name}");
    let asked = fixes::split_hidl(name).map(|(_, version, _)| version);
    let is_older =
        |it: &&Entry| Some(it.version) < asked && name.ends_with(&format!("/{}", it.instance));
    if let Some(older) =
        manifests.and_then(|it| it.of_interface(name).map(|it| &it.entry).find(is_older))
    {
        let fix = format!("replace the entry of {} with: {entry}", older.version);
        let text = format!("{text}, but only version {}", older.version);
        let finding =
            Finding::new(Cause::NotDeclared, text).at(&older.file, older.line).with_fix(fix);
        return finding.so("a server of that version cannot register").at_most(Weight::Warning);
    }
    let is_judged = manifests.is_some_and(|it| it.framework_matrix.is_exhaustive);
    if accepted.is_empty() && is_judged {
        text += "; the framework's compatibility matrix must name it too (DEVICE_FRAMEWORK_COMPATIBILITY_MATRIX_FILE)";
    } else if manifests.is_none() && evidence.registry != Registry::Hidl {
        text += "; its entry also needs a <version>, if its server's is not 1";
    }
    // Only a VINTF-stable binder needs a declaration, and what a matrix names is one.
    let starts_at_boot = evidence
        .providers
        .iter()
        .any(|it| is_in_vendor(&it.service.program) && !it.service.is_disabled);
    let is_sure =
        starts_at_boot && evidence.image().is_some_and(|image| !image.has_unread_vendor_apex());
    let is_stable =
        was_refused || is_sure && !accepted.is_empty() && evidence.registry != Registry::Hidl;
    let finding = Finding::new(Cause::NotDeclared, text).with_fix(entry);
    match is_stable {
        true => finding.so("it cannot register, and clients take it for absent"),
        false => finding
            .so("if it is a stable HAL it cannot register, and clients take it for absent")
            .at_most(Weight::Warning),
    }
}

fn version(manifests: &Manifests, entry: &Entry) -> Answer {
    let matrix = &manifests.framework_matrix;
    if entry.side == Side::Framework {
        return Answer::Holds;
    }
    if !matrix.has_the_level {
        return Answer::Unknown("there is no compatibility matrix for the device's level");
    }
    let name = entry.name();
    let accepted = accepted(manifests, &name);
    let mut ranges = Vec::from_iter(accepted.iter().flat_map(|it| it.versions.iter().copied()));
    // A HIDL interface that a later one extends is judged with that.
    let is_extended =
        |other: &Entry| other.version.major > entry.version.major || other.version > entry.version;
    let is_hidl_parent = entry.format == Format::Hidl
        && manifests
            .of_interface(&name)
            .any(|it| it.entry.instance == entry.instance && is_extended(&it.entry));
    if is_hidl_parent || ranges.iter().any(|range| range.contains(entry.version)) {
        return Answer::Holds;
    }
    let finding = |text| {
        Finding::new(Cause::WrongVersion, text)
            .at(&entry.file, entry.line)
            .so("the build's VINTF check rejects it")
    };
    ranges.sort();
    ranges.dedup();
    let Some(first) = accepted.first() else {
        let fix = "name it in the file of DEVICE_FRAMEWORK_COMPATIBILITY_MATRIX_FILE, or remove the entry".to_owned();
        let finding = finding(format!("no compatibility matrix names {name}")).with_fix(fix);
        return if matrix.is_exhaustive {
            finding.at_most(Weight::Warning).into()
        } else {
            Answer::Holds
        };
    };
    let versions = Vec::from_iter(ranges.iter().map(ToString::to_string)).join(", ");
    let place = format!("{}:{}", first.file.display(), first.line);
    let text = format!(
        "{name} is declared at version {}, but the compatibility matrix takes {versions} ({place})",
        entry.version
    );
    let nearest = ranges
        .iter()
        .flat_map(|it| [it.lowest, it.highest])
        .min_by_key(|it| distance(*it, entry.version));
    let finding =
        finding(text).with_fix(nearest.map(|it| format!("serve and declare version {it}")));
    if matrix.is_exhaustive { finding } else { finding.at_most(Weight::Warning) }.into()
}

fn distance(one: HalVersion, other: HalVersion) -> (u32, u32) {
    (one.major.unwrap_or(0).abs_diff(other.major.unwrap_or(0)), one.minor.abs_diff(other.minor))
}

/// What the matrix requires of the device, and no manifest declares.
pub fn missing_required(image: &ParsedImage) -> Vec<Finding> {
    let manifests = image.manifests();
    if !manifests.has_device_manifest || image.has_unread_vendor_apex() || manifests.is_void() {
        return Vec::new();
    }
    let mut findings = Vec::new();
    for (package, all) in &manifests.framework_matrix.packages {
        for accepted in all.iter().filter(|it| it.is_required && it.format != Format::Native) {
            let joint = if accepted.format == Format::Hidl { "::" } else { "." };
            let interface = format!("{package}{joint}{}", accepted.interface);
            // A device may meet the requirement with the HAL's other format, or a later level's version.
            let mut entries = manifests.declared.values().map(|it| &it.entry);
            if entries.any(|it| it.package == *package) {
                continue;
            }
            let text = format!(
                "the compatibility matrix requires {interface}/{}, and no manifest declares it",
                accepted.instance
            );
            let finding = Finding::new(Cause::WrongVersion, text)
                .at(&accepted.file, accepted.line)
                .about(&interface);
            findings.push(
                finding
                    .so("the build's VINTF check fails")
                    .with_fix("serve and declare that HAL".to_owned()),
            );
        }
    }
    findings
}
