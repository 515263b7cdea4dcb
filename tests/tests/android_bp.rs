//! `Android.bp` parses, and says what the Cargo manifests say.

use android_bp::{BluePrint, Module, Value};
use std::collections::BTreeSet;
use std::path::Path;
use std::process::Command;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// Each crate's module. AOSP has all but our own.
const MODULES: [(&str, &str); 12] = [
    ("android-image", "libandroid_image"),
    ("android_logger", "libandroid_logger"),
    ("binder-ipc", "libbinder_ipc"),
    ("clap", "libclap"),
    ("foldhash", "libfoldhash"),
    ("libc", "liblibc"),
    ("log", "liblog_rust"),
    ("nix", "libnix"),
    ("serde", "libserde"),
    ("serde_json", "libserde_json"),
    ("thiserror", "libthiserror"),
    ("zerocopy", "libzerocopy"),
];
/// AOSP builds `nix` once, with these among its features. It leaves out `resource` and `zerocopy`.
const NIX_FEATURES: [&str; 7] = ["feature", "fs", "mman", "poll", "process", "time", "user"];

fn blueprint() -> BluePrint {
    BluePrint::from_file(Path::new(ROOT).join("Android.bp")).unwrap()
}

fn named<'a>(blueprint: &'a BluePrint, name: &str) -> &'a Module {
    let is_it = |module: &&Module| module.get_string("name").is_some_and(|it| it == name);
    blueprint.modules.iter().find(is_it).unwrap_or_else(|| panic!("no module {name}"))
}

fn strings<'a>(module: &'a Module, key: &str) -> BTreeSet<&'a str> {
    let text =
        |value: &'a Value| if let Value::String(text) = value { &**text } else { panic!("{key}") };
    module.get_array(key).into_iter().flatten().map(text).collect()
}

#[test]
fn the_libraries_agree_with_cargo() {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo.args(["metadata", "--no-deps", "--format-version=1"]).output().unwrap();
    let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let blueprint = blueprint();
    let defaults = named(&blueprint, "rust_servicemanager_library");
    for (name, module) in [
        ("android-image", "libandroid_image"),
        ("binder-ipc", "libbinder_ipc"),
        ("servicemanager", "libservicemanager_rs"),
    ] {
        let package =
            metadata["packages"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap();
        assert_eq!(package["edition"], **defaults.get_string("edition").unwrap());
        assert_eq!(package["version"], **defaults.get_string("cargo_pkg_version").unwrap());
        let mut needed = BTreeSet::new();
        for dependency in package["dependencies"].as_array().unwrap() {
            if dependency["target"] == r#"cfg(not(target_os = "android"))"# {
                continue;
            }
            if dependency["kind"].is_null() && dependency["optional"] == false {
                let module = MODULES.iter().find(|it| dependency["name"] == it.0);
                needed.insert(module.unwrap_or_else(|| panic!("AOSP may lack {dependency}")).1);
            }
            let mut features = dependency["features"].as_array().unwrap().iter();
            let is_built =
                |feature: &serde_json::Value| NIX_FEATURES.iter().any(|it| feature == it);
            assert!(dependency["name"] != "nix" || features.all(is_built), "{dependency}");
        }
        assert_eq!(strings(named(&blueprint, module), "rustlibs"), needed);
    }
}

#[test]
fn every_file_and_module_that_it_names_exists() {
    let blueprint = blueprint();
    for module in &blueprint.modules {
        assert_eq!(module.get_string("crate_root"), None, "Soong before 14 QPR2 does not know it");
        let (outputs, sources): (Vec<_>, Vec<_>) =
            strings(module, "srcs").into_iter().partition(|it| it.starts_with(':'));
        for file in strings(module, "init_rc")
            .into_iter()
            .chain(strings(module, "license_text"))
            .chain(sources)
        {
            assert!(Path::new(ROOT).join(file).is_file(), "{file}");
        }
        for output in outputs {
            named(&blueprint, output[1..].strip_suffix("{unstripped}").expect("symbols/ needs it"));
        }
        for other in strings(module, "defaults") {
            named(&blueprint, other);
        }
    }
}

#[test]
fn each_stock_module_has_a_replacement_that_its_rc_file_starts() {
    let blueprint = blueprint();
    for (stock, variable, command) in [
        ("servicemanager", "system", "servicemanager /system/bin/servicemanager\n"),
        (
            "vndservicemanager",
            "vendor",
            "vndservicemanager /vendor/bin/vndservicemanager /dev/vndbinder\n",
        ),
        ("servicemanager.recovery", "recovery", "servicemanager /system/bin/servicemanager\n"),
    ] {
        let module = named(&blueprint, stock);
        let Value::Map(switch) = &module.get_map("soong_config_variables").unwrap().0[variable]
        else {
            panic!("{stock} has no switch")
        };
        assert_eq!(switch.0["prefer"], Value::Boolean(true));
        let rc = Path::new(ROOT).join(strings(module, "init_rc").first().unwrap());
        assert!(std::fs::read_to_string(rc).unwrap().contains(&format!("\nservice {command}")));
    }
    assert_eq!(named(&blueprint, "servicemanager_rs").get_bool("bootstrap"), Some(true));
}
