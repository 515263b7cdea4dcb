//! Whether libvintf takes the manifests and the compatibility matrices.

use super::outcome::Outcome;
use crate::diagnosis::checks::finding::{Culprit, Finding, Problem, Scope, SHOWN};
use crate::diagnosis::checks::severity::Use;
use crate::diagnosis::checks::table::Kind;
use crate::diagnosis::facts::{ManifestError, ParsedImage};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{Incident, Log, Logged};
use android_image::{FaultKind, FileError, Place};
use std::collections::HashSet;
use std::path::Path;

fn correction(fault: &FileError) -> Fix {
    Fix::advice(match fault.kind {
        FaultKind::AlreadyDeclared => "remove one of the two entries, or give the later <hal> override=\"true\"",
        FaultKind::OtherSide => {
            "give <manifest> the type of the manifest that it joins, or install it on the other side"
        }
        FaultKind::NewerSchema => "lower the version in <manifest> to one that this release reads",
        FaultKind::TargetLevel => "remove target-level from this file",
        FaultKind::RepeatedLabel | FaultKind::SecondLabel(_) | FaultKind::Other => {
            "correct the file as the message says, or remove it"
        }
    })
}

/// For one bad file, libvintf rejects the whole manifest that it is part of.
struct BadManifest<'a> {
    fault: &'a FileError,
    /// A variant of the device that has it, if not all do.
    only_with: Option<&'a str>,
}

impl Problem for BadManifest<'_> {
    fn kind(&self) -> Kind {
        Kind::BadManifest
    }

    fn message(&self) -> String {
        self.fault.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        let condition =
            self.only_with.map(|variant| format!("with {variant}, ")).unwrap_or_default();
        Some(format!("{condition}the whole manifest is void, so none of its HALs can register"))
    }

    fn fix(&self) -> Option<Fix> {
        Some(correction(self.fault))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Manifest(self.fault.place().file))
    }
}

/// libvintf reads the file, and passes over this part.
struct IgnoredPart<'a>(&'a FileError);

impl Problem for IgnoredPart<'_> {
    fn kind(&self) -> Kind {
        Kind::IgnoredManifestPart
    }

    fn message(&self) -> String {
        self.0.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some("that part is ignored".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(correction(self.0))
    }
}

/// libvintf cannot read a compatibility matrix.
struct BadMatrix<'a>(&'a FileError);

impl Problem for BadMatrix<'_> {
    fn kind(&self) -> Kind {
        Kind::BadMatrix
    }

    fn message(&self) -> String {
        self.0.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some("the build's VINTF check fails, and so does an update".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(correction(self.0))
    }
}

/// libvintf looks for the vendor's fragments only once it has the vendor's manifest.
struct FragmentsWithoutManifest;

impl Problem for FragmentsWithoutManifest {
    fn kind(&self) -> Kind {
        Kind::FragmentsWithoutManifest
    }

    fn message(&self) -> String {
        "there is no manifest.xml beside these fragments".into()
    }

    fn consequence(&self) -> Option<String> {
        Some("none of them is read".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("install vendor/etc/vintf/manifest.xml, by setting DEVICE_MANIFEST_FILE"))
    }
}

/// A manager has met a bad file, and says so in its own words.
struct VoidManifest<'a> {
    reason: &'a str,
    /// As the manager knows it.
    file: Option<&'a str>,
    /// The same file, as it is shown if we have its image.
    in_the_image: Option<Place>,
}

impl Problem for VoidManifest<'_> {
    fn kind(&self) -> Kind {
        Kind::VoidManifest
    }

    fn message(&self) -> String {
        format!("a bad file voids its manifest, with every HAL in it: {}", self.reason)
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::Advice(format!("correct or remove {}", self.file?)))
    }

    fn culprit(&self) -> Option<Culprit> {
        let in_the_image = self.in_the_image.as_ref().map(|place| place.file.as_str());
        Some(Culprit::Manifest(in_the_image.or(self.file)?.into()))
    }
}

/// A manager has no manifest of this side, and does not say why.
struct NoManifest<'a> {
    side: &'a str,
}

impl Problem for NoManifest<'_> {
    fn kind(&self) -> Kind {
        Kind::NoManifest
    }

    fn message(&self) -> String {
        format!("the {} manifest is absent or void, with every HAL in it", self.side)
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice("run `svcmgr lint` on the image, which names the bad file"))
    }
}

pub fn examine(image: &ParsedImage, outcome: &mut Outcome) {
    let manifests = image.manifests();
    let mut seen = HashSet::new();
    for variant in &manifests.variants {
        for fault in variant.faults.iter().filter(|fault| seen.insert(*fault)) {
            let is_in_all = manifests.variants.iter().all(|it| it.faults.contains(fault));
            let usage = if is_in_all { Use::Certain } else { Use::Possible };
            let problem = BadManifest { fault, only_with: (!is_in_all).then_some(&variant.name) };
            outcome.add(fault, Scope { usage, ..Scope::of_fault(fault) }.finding(problem));
        }
        for fault in variant.warnings.iter().filter(|fault| seen.insert(*fault)) {
            outcome.add(fault, Scope::of_fault(fault).finding(IgnoredPart(fault)));
        }
    }
    for fault in manifests.framework_matrix.faults.iter().chain(&manifests.device_matrix.faults) {
        outcome.add(fault, Scope::of_fault(fault).finding(BadMatrix(fault)));
    }
    let fragments = image.files.path("vendor/etc/vintf/manifest");
    let has_fragments = !image.files.names_in("vendor/etc/vintf/manifest").is_empty();
    if has_fragments && !manifests.has_vendor_manifest {
        outcome
            .findings
            .push(Scope::of_file(Place::whole(&fragments)).finding(FragmentsWithoutManifest));
    }
}

pub fn void_manifest(error: &ManifestError) -> Finding {
    Finding::new(VoidManifest {
        reason: &error.text,
        file: error.file.as_deref(),
        in_the_image: None,
    })
}

/// One for each bad file that the log names, or else one for the lack of a manifest.
pub fn logged(log: &Log, image: Option<&ParsedImage>) -> Vec<Finding> {
    if !log.has(Logged::BadManifest) {
        let lack =
            |it: &Incident| Finding::new(NoManifest { side: &it.detail }).quoting(Some(&it.first));
        return log.of_kind(Logged::NoManifest).take(1).map(lack).collect();
    }
    let finding = |incident: &Incident| {
        let file = incident.bad_manifest();
        let in_the_image = image.zip(file).map(|(image, file)| locate(image, file.as_ref()));
        let problem = VoidManifest { reason: &incident.detail, file, in_the_image };
        Finding::new(problem).quoting(Some(&incident.first))
    };
    let mut seen = HashSet::new();
    let incidents = log.of_kind(Logged::BadManifest).filter(|it| seen.insert(it.bad_manifest()));
    incidents.take(SHOWN).map(finding).collect()
}

/// A device logs its own paths, and our daemon on a host those under the root that it was given.
fn locate(image: &ParsedImage, logged: &Path) -> Place {
    match logged.starts_with(image.files.root()) {
        true => Place::whole(logged),
        false => Place::whole(&image.files.path(logged)),
    }
}
