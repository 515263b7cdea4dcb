//! The second half of link 7: the compatibility matrix takes what is declared, and needs no more.

use super::finding::{Answer, Finding, Problem, Scope};
use super::pairing::INCOMPATIBLE;
use super::table::Kind;
use crate::diagnosis::facts::{names_instance, Declaration, Manifests, ParsedImage};
use crate::diagnosis::fixes::Fix;
use android_image::tools::ServiceName;
use android_image::vintf::{Accepted, Entry, Format, HalVersion, Side, VersionRange};
use android_image::Place;
use binder_ipc::Release;
use std::collections::{BTreeMap, BTreeSet};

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
        Some(if self.is_exhaustive { REJECTED } else { "the system may not use it" }.into())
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

/// The matrix of an earlier level has the version, and that of the device's own level no longer does.
struct Deprecated<'a> {
    entry: &'a Entry,
    level: u32,
    /// The least that the device's level takes, if it has the instance at all.
    least: Option<HalVersion>,
}

impl Problem for Deprecated<'_> {
    fn kind(&self) -> Kind {
        Kind::VersionDeprecated
    }

    fn message(&self) -> String {
        let Deprecated { entry, level, .. } = self;
        format!(
            "{} is declared at version {}, which is deprecated at the device's level {level}",
            entry.name(),
            entry.version
        )
    }

    fn consequence(&self) -> Option<String> {
        Some(REJECTED.into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(match self.least {
            Some(least) => Fix::Advice(format!("serve and declare version {least}")),
            None => {
                Fix::advice("serve and declare the HAL that has replaced it, or remove the entry")
            }
        })
    }
}

/// Before Android 16, each side's matrix can require a HAL of the other.
struct RequiredHalAbsent<'a> {
    interface: &'a str,
    required: &'a Accepted,
    /// The side that must serve it.
    side: Side,
}

impl Problem for RequiredHalAbsent<'_> {
    fn kind(&self) -> Kind {
        Kind::RequiredHalAbsent
    }

    fn message(&self) -> String {
        let RequiredHalAbsent { interface, required, side } = self;
        let versions =
            Vec::from_iter(required.versions.iter().map(ToString::to_string)).join(" or ");
        let name = format!("{interface}/{}", required.instance);
        let (name, side) = (name.trim_end_matches('/'), side.name());
        format!("the compatibility matrix requires {name} at version {versions}, and no {side} manifest declares that")
    }

    fn consequence(&self) -> Option<String> {
        Some(INCOMPATIBLE.into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(match self.side {
            Side::Device => "serve and declare that HAL",
            Side::Framework => "use a system that has that HAL, or make it optional if the vendor can do without it",
        }))
    }
}

/// Whether a matrix's line is about the entry, at whatever version.
fn is_about(accepted: &Accepted, entry: &Entry) -> bool {
    let is_of_its_interface =
        accepted.format == entry.format && accepted.interface == entry.interface;
    is_of_its_interface && names_instance(accepted, &entry.instance)
}

/// `exclusive-to` must be the same here, though not to meet a requirement.
fn about<'a>(packages: &'a BTreeMap<String, Vec<Accepted>>, entry: &Entry) -> Vec<&'a Accepted> {
    let of_its_package = packages.get(&entry.package).into_iter().flatten();
    of_its_package
        .filter(|it| it.exclusive_to == entry.exclusive_to && is_about(it, entry))
        .collect()
}

/// The entry's version, and for HIDL those of the same instance that extend it, and so stand for it.
fn with_extensions(manifests: &Manifests, entry: &Entry) -> Vec<HalVersion> {
    let name = entry.name();
    let versions = manifests.versions_of(ServiceName::new(&name)).map(|it| it.version);
    let extensions = versions.filter(|&it| entry.format == Format::Hidl && it > entry.version);
    [entry.version].into_iter().chain(extensions).collect()
}

/// What the device's own additions name does not count.
fn deprecation<'a>(
    manifests: &Manifests,
    entry: &'a Entry,
    served: &[HalVersion],
) -> Option<Deprecated<'a>> {
    let matrix = &manifests.framework_matrix;
    let level = manifests.first.level?;
    let mut earlier = about(&matrix.earlier, entry).into_iter().flat_map(|it| &it.versions);
    let current = about(&matrix.packages, entry).into_iter().filter(|it| it.level == Some(level));
    let current = Vec::from_iter(current.flat_map(|it| &it.versions));
    let is_current = served.iter().any(|&version| current.iter().any(|it| it.is_met_by(version)));
    let is_deprecated = !is_current && earlier.any(|range| range.is_met_by(entry.version));
    let least = current.iter().map(|range| range.lowest).filter(|&it| it > entry.version).min();
    is_deprecated.then_some(Deprecated { entry, level, least })
}

pub fn examine(manifests: &Manifests, entry: &Entry, scope: &Scope) -> Answer {
    let matrix = &manifests.framework_matrix;
    if entry.side == Side::Framework {
        return Answer::Holds;
    }
    if !matrix.has_the_level {
        let reason = "there is no compatibility matrix for the device's level";
        let is_a_fault = matrix.is_there && manifests.first.level.is_some();
        return if is_a_fault { Answer::hidden(reason) } else { Answer::unread(reason) };
    }
    let name = entry.name();
    let name = ServiceName::new(&name);
    let version = entry.version;
    let in_the_matrix = about(&matrix.packages, entry);
    let accepted =
        BTreeSet::from_iter(in_the_matrix.iter().flat_map(|it| it.versions.iter().copied()));
    let served = with_extensions(manifests, entry);
    let is_named = served.iter().any(|&it| accepted.iter().any(|range| range.contains(it)));
    let is_exhaustive = matrix.is_exhaustive;
    let scope = scope.at(Place::at(&entry.file, entry.line));
    let accepted_at =
        in_the_matrix.first().filter(|_| !is_named).map(|it| Place::at(&it.file, it.line));
    match (accepted_at, deprecation(manifests, entry, &served)) {
        // This says which versions would do, so it comes first if it weighs as much.
        (Some(accepted_at), deprecated) if is_exhaustive || deprecated.is_none() => scope
            .finding(OtherVersion { name, version, accepted, accepted_at, is_exhaustive })
            .into(),
        (_, Some(deprecated)) => scope.finding(deprecated).into(),
        (_, None) if is_exhaustive && !is_named => scope.finding(NotInMatrix(name)).into(),
        (_, None) => Answer::Holds,
    }
}

pub fn absent_required_hals(image: &ParsedImage) -> Vec<Finding> {
    let manifests = image.manifests();
    let has_system_ext =
        image.files.path("system_ext/etc").is_dir() || image.dialect.release < Release::V11;
    let mut findings = Vec::new();
    for (side, matrix, has_every_manifest, has_every_apex) in [
        (
            Side::Device,
            &manifests.framework_matrix,
            manifests.has_device_manifest,
            !image.has_unread_vendor_apex(),
        ),
        (
            Side::Framework,
            &manifests.device_matrix,
            manifests.has_framework_manifest && has_system_ext,
            image.files.unread_apexes().is_empty(),
        ),
    ] {
        for (package, accepted) in
            matrix.packages.iter().filter(|_| has_every_manifest && !manifests.is_void())
        {
            // The system's APEXes have no HIDL services.
            let can_be_told = |it: &&Accepted| {
                has_every_apex || side == Side::Framework && it.format == Format::Hidl
            };
            for required in accepted.iter().filter(|it| it.is_required).filter(can_be_told) {
                findings.extend(required_hal_absent(manifests, side, package, required, accepted));
            }
        }
    }
    findings
}

/// `accepted` is all that the matrices say of the package. A later level's version will do too.
fn required_hal_absent(
    manifests: &Manifests,
    side: Side,
    package: &str,
    required: &Accepted,
    accepted: &[Accepted],
) -> Option<Finding> {
    let is_any_instance = required.interface.is_empty();
    let interface = match required.format {
        Format::Native => return None,
        _ if is_any_instance => package.into(),
        Format::Aidl => format!("{package}.{}", required.interface),
        Format::Hidl => format!("{package}::{}", required.interface),
    };
    let is_alternative = |it: &&Accepted| {
        let is_the_same = (it.format, &it.interface, &it.instance)
            == (required.format, &required.interface, &required.instance);
        is_the_same && it.level > manifests.first.level
    };
    let alternatives = accepted.iter().filter(is_alternative).chain([required]);
    let ranges = Vec::from_iter(alternatives.flat_map(|it| &it.versions));
    let from_the_package = manifests.declared.range(package.to_owned()..);
    let mut entries = from_the_package.take_while(|(name, _)| name.starts_with(package));
    let is_met = entries.any(|(_, Declaration { entry, .. })| {
        (entry.side, entry.package.as_str()) == (side, package)
            && (is_any_instance || is_about(required, entry))
            && ranges.iter().any(|it| it.is_met_by(entry.version))
    });
    let scope = Scope::SURE.at(Place::at(&required.file, required.line)).about(&interface);
    (!is_met).then(|| scope.finding(RequiredHalAbsent { interface: &interface, required, side }))
}
