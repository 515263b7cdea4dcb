//! Whether the system still supports the vendor that it is paired with, and has what that asks for.

use super::finding::{Culprit, Finding, Problem, Scope};
use super::table::Kind;
use crate::diagnosis::facts::{Manifests, ParsedImage};
use crate::diagnosis::fixes::Fix;
use android_image::tools::absent_vndk;
use android_image::Place;
use std::collections::BTreeSet;

pub const INCOMPATIBLE: &str = "the VINTF check fails, in the build, in an update and at boot";

/// Each release has matrices for a few levels, and drops the oldest.
struct NoMatrixForLevel<'a> {
    level: u32,
    levels: &'a BTreeSet<u32>,
}

impl Problem for NoMatrixForLevel<'_> {
    fn kind(&self) -> Kind {
        Kind::NoMatrixForLevel
    }

    fn message(&self) -> String {
        let levels = Vec::from_iter(self.levels.iter().map(u32::to_string)).join(", ");
        format!("the vendor's target level is {}, and the system has compatibility matrices only for {levels}", self.level)
    }

    fn consequence(&self) -> Option<String> {
        Some(format!("{INCOMPATIBLE}; and no HAL's version can be checked"))
    }

    fn fix(&self) -> Option<Fix> {
        let is_too_new = self.levels.last().is_some_and(|&newest| self.level > newest);
        let age = if is_too_new { "a newer" } else { "an older" };
        Some(Fix::Advice(format!("use {age} system, with a matrix for level {}", self.level)))
    }
}

/// The vendor's programs were built for a VNDK that neither partition has.
struct NoVndk(String);

impl Problem for NoVndk {
    fn kind(&self) -> Kind {
        Kind::NoVndk
    }

    fn message(&self) -> String {
        format!("the vendor needs version {} of the VNDK (ro.vndk.version), which the system does not have", self.0)
    }

    fn consequence(&self) -> Option<String> {
        Some("the vendor's programs cannot be linked, and the device does not boot".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::Advice(format!(
            "use a system that has it, or build one with PRODUCT_EXTRA_VNDK_VERSIONS := {}",
            self.0
        )))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Vndk)
    }
}

/// One side's matrix asks for a version that the other's manifest does not offer.
enum UnmetVersion {
    Sepolicy { stated: String, accepted: String },
    OfTheSystem { part: &'static str, version: String },
}

impl Problem for UnmetVersion {
    fn kind(&self) -> Kind {
        Kind::UnmetVersion
    }

    fn message(&self) -> String {
        match self {
            UnmetVersion::Sepolicy { stated, accepted } => {
                format!("the vendor's policy has version {stated}, and the system's compatibility matrix takes {accepted}")
            }
            UnmetVersion::OfTheSystem { part, version } => {
                format!("the vendor needs version {version} of {part}, which the system's manifest does not offer")
            }
        }
    }

    fn consequence(&self) -> Option<String> {
        Some(INCOMPATIBLE.into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("use a system image that supports this vendor's version"))
    }
}

/// Those that much else follows from.
pub fn foundations(image: &ParsedImage) -> Vec<Finding> {
    let manifests = image.manifests();
    let levels = &manifests.framework_matrix.levels;
    let is_sure = !levels.is_empty() && manifests.framework_matrix.faults.is_empty();
    let stated = manifests.first.level.zip(manifests.first.level_place.clone());
    let unsupported = stated.filter(|(level, _)| is_sure && !levels.contains(level));
    let no_matrix = unsupported.map(|(level, place)| {
        Scope::SURE.at(place).about("target-level").finding(NoMatrixForLevel { level, levels })
    });
    let no_vndk = absent_vndk(&image.files, image.dialect.release).map(|version| {
        let place = Place::whole(&image.files.path("vendor"));
        Scope::SURE.at(place).about("vndk").finding(NoVndk(version))
    });
    no_matrix.into_iter().chain(no_vndk).collect()
}

pub fn unmet_versions(manifests: &Manifests) -> Vec<Finding> {
    let mut findings = Vec::new();
    let accepted = &manifests.framework_matrix.sepolicy_versions;
    if let Some((stated, place)) = &manifests.first.sepolicy_version {
        if !accepted.is_empty() && !accepted.iter().any(|range| range.is_met_by(*stated)) {
            let accepted = Vec::from_iter(accepted.iter().map(ToString::to_string)).join(", ");
            let problem = UnmetVersion::Sepolicy { stated: stated.to_string(), accepted };
            findings.push(Scope::SURE.at(place.clone()).about("sepolicy").finding(problem));
        }
    }
    let Manifests { device_matrix: asked, first: offered, .. } = manifests;
    for (subject, part, asked, offered) in [
        ("system-sdk", "the system SDK", &asked.system_sdks[..], &offered.system_sdks),
        ("vendor-ndk", "the VNDK", asked.vndk_version.as_slice(), &offered.vndk_versions),
    ] {
        let is_unmet = |version| !offered.is_empty() && !offered.contains(version);
        for (version, place) in asked.iter().filter(|(version, _)| is_unmet(version)) {
            let problem = UnmetVersion::OfTheSystem { part, version: version.clone() };
            findings.push(Scope::SURE.at(place.clone()).about(subject).finding(problem));
        }
    }
    findings
}
