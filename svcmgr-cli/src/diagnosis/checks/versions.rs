//! The second half of link 7: the compatibility matrix takes what is declared, and needs no more.

use super::finding::{Answer, Finding, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{Manifests, ParsedImage};
use crate::diagnosis::fixes::Fix;
use android_image::tools::ServiceName;
use android_image::vintf::{Accepted, Entry, Format, HalVersion, Side, VersionRange};
use android_image::Place;
use std::collections::BTreeSet;

const REJECTED: &str = "the build's VINTF check rejects it";

/// No matrix has the instance, at a level at which `checkvintf` wants each to be named.
struct NotInMatrix<'a>(ServiceName<'a>);

impl Problem for NotInMatrix<'_> {
    fn kind(&self) -> Kind {
        Kind::NotInMatrix
    }

    fn message(&self) -> String {
        format!("no compatibility matrix names {}", self.0)
    }

    fn consequence(&self) -> Option<String> {
        Some(REJECTED.into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("name it in the file of DEVICE_FRAMEWORK_COMPATIBILITY_MATRIX_FILE, or remove the entry"))
    }
}

/// The matrix has the instance, at other versions.
struct OtherVersion<'a> {
    name: ServiceName<'a>,
    version: HalVersion,
    accepted: BTreeSet<VersionRange>,
    accepted_at: Place,
    /// Whether `checkvintf` rejects what the matrix does not name.
    is_exhaustive: bool,
}

impl Problem for OtherVersion<'_> {
    fn kind(&self) -> Kind {
        if self.is_exhaustive {
            Kind::VersionRejected
        } else {
            Kind::VersionNotNamed
        }
    }

    fn message(&self) -> String {
        let OtherVersion { name, version, accepted_at, .. } = self;
        let accepted = Vec::from_iter(self.accepted.iter().map(ToString::to_string)).join(", ");
        format!("{name} is declared at version {version}, but the compatibility matrix takes {accepted} ({accepted_at})")
    }

    fn consequence(&self) -> Option<String> {
        Some(REJECTED.into())
    }

    fn fix(&self) -> Option<Fix> {
        let distance = |other: &HalVersion| {
            let majors = other.major.zip(self.version.major).map(|(one, own)| one.abs_diff(own));
            (majors, other.minor.abs_diff(self.version.minor))
        };
        let nearest =
            self.accepted.iter().flat_map(|it| [it.lowest, it.highest]).min_by_key(distance)?;
        Some(Fix::Advice(format!("serve and declare version {nearest}")))
    }
}

/// Before Android 16, a matrix can require a HAL of the device.
struct RequiredHalAbsent<'a> {
    interface: &'a str,
    instance: &'a str,
}

impl Problem for RequiredHalAbsent<'_> {
    fn kind(&self) -> Kind {
        Kind::RequiredHalAbsent
    }

    fn message(&self) -> String {
        let RequiredHalAbsent { interface, instance } = self;
        format!(
            "the compatibility matrix requires {interface}/{instance}, and no manifest declares it"
        )
    }

    fn consequence(&self) -> Option<String> {
        Some("the build's VINTF check fails".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("serve and declare that HAL"))
    }
}

pub fn examine(manifests: &Manifests, entry: &Entry, scope: &Scope) -> Answer {
    let matrix = &manifests.framework_matrix;
    if entry.side == Side::Framework {
        return Answer::Holds;
    }
    if !matrix.has_the_level {
        return Answer::Unknown("there is no compatibility matrix for the device's level");
    }
    let name = entry.name();
    let name = ServiceName::new(&name);
    let version = entry.version;
    let in_the_matrix = name.hal().map(|hal| manifests.accepted(hal)).unwrap_or_default();
    let accepted =
        BTreeSet::from_iter(in_the_matrix.iter().flat_map(|it| it.versions.iter().copied()));
    // A HIDL interface that a later one extends is judged with that.
    let is_extended = name.is_hidl() && manifests.versions_of(name).any(|it| it.version > version);
    if is_extended || accepted.iter().any(|range| range.contains(version)) {
        return Answer::Holds;
    }
    let scope = scope.at(Place::at(&entry.file, entry.line));
    let is_exhaustive = matrix.is_exhaustive;
    match in_the_matrix.first().map(|it| Place::at(&it.file, it.line)) {
        Some(accepted_at) => scope
            .finding(OtherVersion { name, version, accepted, accepted_at, is_exhaustive })
            .into(),
        None if is_exhaustive => scope.finding(NotInMatrix(name)).into(),
        None => Answer::Holds,
    }
}

pub fn absent_required_hals(image: &ParsedImage) -> Vec<Finding> {
    let manifests = image.manifests();
    let is_whole =
        manifests.has_device_manifest && !manifests.is_void() && !image.has_unread_vendor_apex();
    if !is_whole {
        return Vec::new();
    }
    // A device may meet the requirement with the HAL's other format, or a later level's version.
    let declared = BTreeSet::from_iter(manifests.declared.values().map(|it| &it.entry.package));
    let packages = manifests.framework_matrix.packages.iter();
    let mut findings = Vec::new();
    for (package, accepted) in packages.filter(|(package, _)| !declared.contains(package)) {
        let required = accepted.iter().filter(|it| it.is_required);
        findings.extend(required.filter_map(|it| required_hal_absent(package, it)));
    }
    findings
}

fn required_hal_absent(package: &str, required: &Accepted) -> Option<Finding> {
    let interface = match required.format {
        Format::Aidl => format!("{package}.{}", required.interface),
        Format::Hidl => format!("{package}::{}", required.interface),
        Format::Native => return None,
    };
    let scope = Scope::SURE.at(Place::at(&required.file, required.line)).about(&interface);
    Some(scope.finding(RequiredHalAbsent { interface: &interface, instance: &required.instance }))
}
