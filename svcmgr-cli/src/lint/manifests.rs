//! Manifests that the release would reject, in any variant of the device.

use super::report::{Check, Report, Severity};
use crate::tree::Tree;
use android_image::vintf::{self, Declarations, Instance, Sku};
use android_image::{FileError, Image};
use std::collections::{BTreeMap, HashSet};

/// The AIDL instances of all variants.
#[derive(Debug, Default)]
pub struct Declared {
    /// With whether every variant has it.
    pub instances: BTreeMap<String, (Instance, bool)>,
    /// Why a name's absence from them would prove nothing.
    pub doubt: Option<&'static str>,
}

struct Variant {
    name: String,
    declarations: Declarations,
    faults: Vec<FileError>,
}

impl Variant {
    fn read(name: String, image: &Image, tree: &Tree) -> Variant {
        let declarations = Declarations::of(image, tree.dialect);
        let faults = [declarations.errors(), &vintf::objections(image, tree.dialect)].concat();
        Variant { name, declarations, faults }
    }
}

/// The tree as it stands if it can boot so, and with each SKU that is left open.
fn variants(tree: &Tree) -> Vec<Variant> {
    let open_names = |sku: Sku| match tree.open_choice(sku) {
        Some(_) => sku.variants(&tree.image).into_iter().map(|(name, _)| name).collect(),
        None => Vec::new(),
    };
    let with = |image: &Image, sku: Sku, name: &str| image.clone().assuming(sku.property(), name);
    let mut images = Vec::new();
    let vendor_names = open_names(Sku::Vendor);
    if vendor_names.is_empty() || Sku::Vendor.has_manifest(&tree.image) {
        images.push(("no SKU".to_owned(), tree.image.clone()));
    }
    for name in vendor_names {
        images.push((format!("the SKU {name}"), with(&tree.image, Sku::Vendor, &name)));
    }
    for name in open_names(Sku::Odm) {
        images.push((format!("the ODM SKU {name}"), with(&images[0].1, Sku::Odm, &name)));
    }
    images.into_iter().map(|(name, image)| Variant::read(name, &image, tree)).collect()
}

fn fix_for(fault: &FileError) -> &'static str {
    let says = |text| fault.message.contains(text);
    if says("already declared") {
        "remove one of the two entries, or give the later <hal> override=\"true\""
    } else if says("its type differs") {
        "give <manifest> the type of the manifest that it joins, or install it on the other side"
    } else if says("version is newer") {
        "lower the version in <manifest> to one that this release reads"
    } else if says("target-level") {
        "remove target-level from this file"
    } else {
        "correct the file as the message says, or remove it"
    }
}

pub fn check(tree: &Tree, report: &mut Report) -> Declared {
    let variants = variants(tree);
    let mut seen = HashSet::new();
    for variant in &variants {
        for fault in variant.faults.iter().filter(|fault| seen.insert(*fault)) {
            let mut consequence =
                String::from("the whole manifest is void, so none of its HALs can register");
            let mut severity = Severity::Error;
            if !variants.iter().all(|other| other.faults.contains(fault)) {
                severity = Severity::Warning;
                consequence = format!("with {}, {consequence}", variant.name);
            }
            report.add((severity, Check::Manifests), fault.clone(), consequence, fix_for(fault));
        }
        for fault in variant.declarations.warnings().iter().filter(|fault| seen.insert(*fault)) {
            let kind = (Severity::Warning, Check::Manifests);
            report.add(kind, fault.clone(), "that part is passed over", fix_for(fault));
        }
    }
    let has_device_manifest = has_device_manifest(tree, report);
    let has = |path: &str| tree.image.path(path).exists();
    let has_framework_manifest = has("system/etc/vintf/manifest.xml") || has("system/manifest.xml");
    if !has_framework_manifest {
        report.skip(
            Check::Manifests,
            "there is no framework manifest, system/etc/vintf/manifest.xml",
        );
    }

    let mut declared = Declared::default();
    let all = variants.iter().flat_map(|variant| variant.declarations.instances());
    for instance in all.filter(|instance| instance.is_aidl() && !instance.vm_only) {
        let is_in_all = variants.iter().all(|it| it.declarations.find(&instance.name).is_some());
        declared.instances.entry(instance.name.clone()).or_insert((instance.clone(), is_in_all));
    }
    if variants.iter().any(|variant| !variant.declarations.errors().is_empty()) {
        declared.doubt = Some("a manifest is void");
    } else if !has_device_manifest && !has_framework_manifest {
        declared.doubt = Some("there are no manifests");
    }
    declared
}

fn has_device_manifest(tree: &Tree, report: &mut Report) -> bool {
    let has = |sku: Sku| sku.has_manifest(&tree.image) || tree.open_choice(sku).is_some();
    let fragments = tree.image.path("vendor/etc/vintf/manifest");
    if !has(Sku::Vendor) && fragments.read_dir().is_ok_and(|mut files| files.next().is_some()) {
        report.add(
            (Severity::Error, Check::Manifests),
            FileError::whole(&fragments, "there is no manifest.xml beside these fragments"),
            "none of them is read",
            "install vendor/etc/vintf/manifest.xml, by setting DEVICE_MANIFEST_FILE",
        );
    }
    let is_there =
        has(Sku::Vendor) || has(Sku::Odm) || tree.image.path("vendor/manifest.xml").exists();
    if !is_there {
        report.skip(Check::Manifests, "there is no device manifest, vendor/etc/vintf/manifest.xml");
    }
    is_there
}
