//! `Android.bp`, and the files beside it that an AOSP tree reads: rc files, policy and licence.

use crate::host;
use crate::program::Program;
use crate::target::{DynamicLinker, Kind, Target};
use crate::version::Version;
use anyhow::Result;
use std::path::Path;

/// How `Android.bp` begins. It marks a directory as ours, so it must stay as it is.
pub const HEADING: &str = "// Prebuilt for Android ";
pub const POLICY_FILES: [&str; 2] =
    ["sepolicy/private/file_contexts", "sepolicy/private/svcmgr.te"];

/// The releases in which a daemon's stock rc file changed, and how the name of ours ends.
const RC_FILES: [(Version, &str); 7] = [
    (Version::V8_0, "8.0"),
    (Version::V8_1, "8"),
    (Version::V9, "9"),
    (Version::V10, "10"),
    (Version::V12, "12"),
    (Version::V13, "13"),
    (Version::V14, "14"),
];

/// Soong has a rule for stock's file even when it is replaced, so the names must differ.
pub fn rc_file(target: &Target, daemon: Program) -> String {
    let name = daemon.name();
    let version = match (target.kind, daemon) {
        (Kind::Recovery, _) => return format!("{name}-recovery.rc"),
        // This one is the same from 8.1 to 11.
        (Kind::System { vendor, .. }, Program::VendorDaemon) if vendor < Version::V12 => {
            vendor.min(Version::V8_1)
        }
        (Kind::System { vendor, .. }, Program::VendorDaemon) => vendor,
        _ => target.version,
    };
    let newest = RC_FILES.iter().rfind(|(since, _)| *since <= version).unwrap_or(&RC_FILES[0]);
    format!("{name}-{}.rc", newest.1)
}

pub fn describe(target: &Target, directory: &Path) -> Result<()> {
    let copy = |from: &str, to: &str| {
        host::write(&directory.join(to), host::read(&host::checkout().join(from))?)
    };
    copy("LICENSE", "LICENSE")?;
    for &daemon in Program::all_for(target).iter().filter(|program| program.is_daemon()) {
        let rc = rc_file(target, daemon);
        copy(&format!("init/android/{rc}"), &rc)?;
    }
    if target.kind != Kind::Recovery {
        POLICY_FILES.iter().try_for_each(|file| copy(file, file))?;
    }
    host::write(&directory.join("Android.bp"), blueprint(target))
}

fn blueprint(target: &Target) -> String {
    let mut text = format!(
        "{HEADING}{}. Nothing here is installed until a product inherits product.mk.\n",
        target.version
    );
    // A namespace keeps these names apart from a checkout's, and from the products that do not ask.
    if target.version >= Version::V9 {
        text += "\nsoong_namespace {}\n";
    }
    let programs = Program::all_for(target).iter();
    let installed = programs.filter(|it| target.kind != Kind::Recovery || it.is_daemon());
    for &program in installed {
        let properties = properties(target, program).join(",\n    ");
        text += &format!("\ncc_prebuilt_binary {{\n    {properties},\n}}\n");
    }
    text
}

fn properties(target: &Target, program: Program) -> Vec<String> {
    let name = program.name();
    let mut properties = match target.kind {
        Kind::System { .. } => vec![format!("name: {name:?}")],
        Kind::Recovery => vec![
            format!("name: \"{name}.recovery\""),
            format!("stem: {name:?}"),
            "recovery: true".into(),
        ],
    };
    // Soong keeps this file in symbols/, and installs a stripped copy.
    properties.push(format!("srcs: [{:?}]", program.unstripped()));
    // Otherwise it would add a compressed symbol table, and so install a file that was not tested.
    if target.version >= Version::V10 {
        properties.push("strip: { all: true }".into());
    }
    properties.push("stl: \"none\"".into());
    if program.is_daemon() {
        properties.push("prefer: true".into());
        properties.push(format!("shared_libs: {:?}", program.shared_libraries()));
        properties.push(format!("init_rc: [{:?}]", rc_file(target, program)));
    }
    if program.dynamic_linker(target) == DynamicLinker::Bootstrap {
        properties.push("bootstrap: true".into());
    }
    if program == Program::VendorDaemon {
        properties.push("vendor: true".into());
        properties.push("required: [\"vndservice\"]".into());
    }
    if program == Program::Svcmgr && target.version >= Version::V11 {
        properties.push("system_ext_specific: true".into());
    }
    properties
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::processor::Processor;
    use android_bp::{BluePrint, Module, Value};

    /// The module of that daemon, and the text of its rc file.
    fn described(target: &Target, name: &str) -> (Module, String) {
        let out = tempfile::tempdir().unwrap();
        describe(target, out.path()).unwrap();
        let mut modules = BluePrint::from_file(out.path().join("Android.bp")).unwrap().modules;
        modules.retain(|module| module.get_string("name").is_some_and(|it| it == name));
        let module = modules.pop().unwrap();
        assert_eq!(module.get_bool("prefer"), Some(true), "{name} would not displace stock's");
        let Value::String(rc) = &module.get_array("init_rc").unwrap()[0] else { panic!("{name}") };
        assert_ne!(*rc, format!("{name}.rc"), "Kati would have two rules for it");
        let text = std::fs::read_to_string(out.path().join(rc)).unwrap();
        (module, text)
    }

    #[test]
    fn each_daemon_gets_the_rc_file_of_its_own_partitions_release() {
        for (system, vendor, headings) in [
            ("8.0", "8.0", ["8.0.", "8.0."]),
            ("8.1", "8.1", ["8.1.", "8.1 to 11."]),
            ("9", "8.0", ["9.", "8.0."]),
            ("11", "11", ["10 and 11.", "8.1 to 11."]),
            ("12L", "12L", ["12 and 12L.", "12 and 12L."]),
            ("14", "13", ["14 and later.", "13."]),
            ("17", "17", ["14 and later.", "14 and later."]),
        ] {
            let vendor = vendor.parse().unwrap();
            let kind = Kind::System { vendor, daemon_linker: DynamicLinker::Usual };
            let target = Target::system(system.parse().unwrap(), Processor::Arm64);
            let target = Target { kind, ..target };
            for (name, heading) in ["servicemanager", "vndservicemanager"].iter().zip(headings) {
                let (_, rc) = described(&target, name);
                assert!(rc.starts_with(&format!("# Android {heading}")), "{system} {name}: {rc}");
            }
        }
    }

    #[test]
    fn the_daemon_displaces_stocks_and_from_14_is_a_bootstrap_module() {
        for version in Version::all() {
            let (module, _) = described(&Target::system(version, Processor::Arm), "servicemanager");
            assert_eq!(module.get_bool("bootstrap").is_some(), version >= Version::V14);
            let strips_all = module.get_map("strip").map(|strip| &strip.0["all"]);
            assert_eq!(strips_all, (version >= Version::V10).then_some(&Value::Boolean(true)));
        }
    }

    #[test]
    fn a_recoverys_daemon_is_installed_there_under_the_usual_name() {
        let target = Target::recovery(Version::NEWEST, Processor::Arm64).unwrap();
        let (module, rc) = described(&target, "servicemanager.recovery");
        assert_eq!(module.get_bool("recovery"), Some(true));
        assert_eq!(module.get_bool("bootstrap"), None);
        assert_eq!(module.get_string("stem").unwrap(), "servicemanager");
        assert!(rc.starts_with("# The recovery image"));
    }
}
