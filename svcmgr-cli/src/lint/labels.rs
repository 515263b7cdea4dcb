//! Contexts files, the types that they name, and declared instances that they leave out.

use super::manifests::Declared;
use super::report::{Check, Report, Severity};
use crate::terminal::words::nearest;
use crate::tree::{cures, LabelCure, Tree};
use android_image::contexts::Contexts;
use android_image::sepolicy::type_of;
use android_image::FileError;
use binder_ipc::dialect::{Dialect, Partition};
use std::path::Path;

/// What libselinux reads otherwise than we do.
const BYTE_ORDER_MARKS: [(&[u8], Severity); 3] = [
    (b"\xff\xfe", Severity::Error),
    (b"\xfe\xff", Severity::Error),
    (b"\xef\xbb\xbf", Severity::Warning),
];

pub fn vendor_contexts(tree: &Tree) -> Contexts {
    Contexts::load(&[], tree.image.root(), Dialect { partition: Partition::Vendor, ..tree.dialect })
}

pub fn has_own_label(contexts: &Contexts, name: &str) -> bool {
    contexts.label(name).is_some_and(|label| !label.is_default)
}

/// Why a name's absence from the contexts files would prove nothing.
pub fn doubt(tree: &Tree) -> Option<&'static str> {
    if !tree.has_main_contexts() {
        return Some("there is no plat_service_contexts");
    }
    (!tree.contexts().errors().is_empty()).then_some("a contexts file is bad")
}

pub fn label_fix(tree: &Tree, name: &str, is_claimed: impl Fn(&str) -> bool) -> String {
    match LabelCure::find(tree, name, is_claimed) {
        Some(cure) => cure.text,
        None => "give it a name that service_contexts can hold".into(),
    }
}

pub fn check(tree: &Tree, declared: &Declared, report: &mut Report) {
    if let Some(fault) = &tree.policy().fault {
        let consequence = "init cannot load the policy, and the device does not boot";
        report.add(
            (Severity::Error, Check::Policy),
            fault.clone(),
            consequence,
            "build the policy again",
        );
    }
    let vendor = vendor_contexts(tree);
    for (contexts, partition) in
        [(tree.contexts(), Partition::System), (&vendor, Partition::Vendor)]
    {
        if !contexts.files().is_empty() {
            check_lines(contexts, partition, report);
            check_types(tree, contexts, partition, report);
        }
    }
    if tree.contexts().files().is_empty() {
        report.skip(Check::Contexts, "there is no service_contexts file");
        report.skip(Check::LabelTypes, "there is no service_contexts file");
    }
    match doubt(tree) {
        Some(why) => report.skip(Check::DeclaredLabels, why),
        None if !tree.dialect.is_aidl() => {
            report.skip(Check::DeclaredLabels, "VINTF has no AIDL before 11")
        }
        None => check_declared(tree, declared, report),
    }
}

fn check_lines(contexts: &Contexts, partition: Partition, report: &mut Report) {
    let fatal = match partition {
        Partition::Vendor => {
            "vndservicemanager cannot load its labels, so no vendor service registers"
        }
        _ => "servicemanager cannot load its labels, and the device does not boot",
    };
    for fault in contexts.errors() {
        report.add(
            (Severity::Error, Check::Contexts),
            fault.clone(),
            fatal,
            "correct or remove that line",
        );
    }
    for fault in contexts.warnings() {
        let kind = (Severity::Warning, Check::Contexts);
        report.add(
            kind,
            fault.clone(),
            "the line does not do all that it says",
            "correct or remove that line",
        );
    }
    for file in contexts.files() {
        let bytes = std::fs::read(file).unwrap_or_default();
        let Some(&(_, severity)) = BYTE_ORDER_MARKS.iter().find(|it| bytes.starts_with(it.0))
        else {
            continue;
        };
        report.add(
            (severity, Check::Contexts),
            FileError::at(file, 1, "the file begins with a byte-order mark"),
            if severity == Severity::Error { fatal } else { "stock misreads the first line" },
            "save it as UTF-8 with no mark",
        );
    }
}

fn check_types(tree: &Tree, contexts: &Contexts, partition: Partition, report: &mut Report) {
    let policy = tree.policy();
    let is_vendors = |file: &Path| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        ["vendor_", "nonplat_", "odm_", "vnd"].iter().any(|prefix| name.starts_with(prefix))
    };
    let is_split = policy.files.first().is_some_and(|file| file.ends_with("plat_sepolicy.cil"));
    let lacks_vendors = is_split && !policy.files.iter().any(|file| is_vendors(file));
    if !policy.knows_types() {
        if partition == Partition::System {
            report.skip(
                Check::LabelTypes,
                "there is no policy that can be read; --sepolicy names one",
            );
        }
        return;
    }
    if lacks_vendors && contexts.files().iter().any(|file| is_vendors(file)) {
        report.skip(Check::LabelTypes, "there is no vendor_sepolicy.cil for the vendor's labels");
    }
    for (name, label) in contexts.entries() {
        let file = Path::new(&label.file);
        let Some(kind) = type_of(&label.context) else { continue };
        if policy.has_type(kind) != Some(false) || lacks_vendors && is_vendors(file) {
            continue;
        }
        let fix = match nearest(kind, policy.types()) {
            Some(near) => format!("write {near}, which the policy has"),
            None => cures::type_declaration(kind, partition).unwrap_or("correct the label".into()),
        };
        report.add(
            (Severity::Error, Check::LabelTypes),
            FileError::at(file, label.line, format!("the policy has no type {kind}")),
            format!("nobody can add or find {name}"),
            fix,
        );
    }
}

fn check_declared(tree: &Tree, declared: &Declared, report: &mut Report) {
    for (name, (instance, is_in_every_variant)) in &declared.instances {
        if has_own_label(tree.contexts(), name) {
            continue;
        }
        let severity = if *is_in_every_variant { Severity::Error } else { Severity::Warning };
        let message = format!("{name} is declared, but has no label of its own");
        report.add(
            (severity, Check::DeclaredLabels),
            FileError::at(&instance.file, instance.line, message),
            "SELinux keeps it from registering, and denies its clients",
            label_fix(tree, name, |other| declared.instances.contains_key(other)),
        );
    }
}
