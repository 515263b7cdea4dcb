//! `make android` itself. What it writes is read with `llvm-readelf`, and not with our own check.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const MOST_DAEMON_KIB: usize = 600;

fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Only Rust's ready-made library has the backtrace reader, and so the names of DWARF's sections.
fn has_prebuilt_std(program: &[u8]) -> bool {
    program.windows(12).any(|text| text == b"debug_abbrev")
}

/// Returns each file's contents.
fn make_android(variables: &str, out: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut make = Command::new("make");
    make.current_dir(CHECKOUT).arg("android").args(variables.split(' ')).env("OUT", out);
    output_of(make.args(["PROFILE=checked", "STD=prebuilt"]));
    let files = output_of(Command::new("find").arg(out).args(["-type", "f", "-printf", "%P\\n"]));
    files.lines().map(|name| (name.into(), fs::read(out.join(name)).unwrap())).collect()
}

fn check_both_copies(out: &Path, name: &str, machine: &str, linker: &str) {
    let [stripped, unstripped] = [out.join(name), out.join("unstripped").join(name)].map(|path| {
        let options = ["--file-header", "--segments", "--sections", "--dynamic", "--notes"];
        let text = output_of(Command::new("llvm-readelf").args(options).arg(&path));
        let after = |key| {
            let values = text.lines().filter_map(|line| line.split_once(key));
            Vec::from_iter(values.map(|(_, value)| value.trim_matches([' ', '[', ']']).to_string()))
        };
        assert_eq!(after("Machine:"), [machine], "{path:?}");
        assert_eq!(after("program interpreter:"), [format!("/system/bin/{linker}")], "{path:?}");
        let mut libraries = after("Shared library:");
        libraries.retain(|library| library != "libdl.so" && library != "libm.so");
        libraries.sort();
        let expected = if name == "svcmgr" { "libc.so" } else { "libc.so liblog.so" };
        assert_eq!(libraries.join(" "), expected, "{path:?}");
        (after("Build ID:").pop().unwrap(), text.contains(".symtab"))
    });
    assert_eq!(stripped.0, unstripped.0, "{name}");
    assert_eq!((stripped.1, unstripped.1), (false, true), "{name}");
}

#[test]
#[ignore = "it compiles for Android for some minutes; `make test-compilers` runs it"]
fn nothing_of_one_target_is_left_in_the_next() {
    let tree = tempfile::tempdir().unwrap();
    let out = &tree.path().join("vendor/servicemanager");
    let system = |variables, machine, [daemons_linker, usual_linker]: [&str; 2], rc: &str| {
        let files = make_android(variables, out);
        check_both_copies(out, "servicemanager", machine, daemons_linker);
        check_both_copies(out, "vndservicemanager", machine, usual_linker);
        check_both_copies(out, "svcmgr", machine, usual_linker);
        let expected = format!(
            "Android.bp LICENSE product.mk sepolicy/private/file_contexts sepolicy/private/svcmgr.te \
             servicemanager servicemanager-{rc}.rc svcmgr unstripped/servicemanager unstripped/svcmgr \
             unstripped/vndservicemanager vndservicemanager vndservicemanager-{rc}.rc"
        );
        assert!(files.keys().eq(expected.split(' ')), "{:?}", files.keys());
        files
    };
    let android_14 =
        || system("RELEASE=14 ARCH=arm64", "AArch64", ["bootstrap/linker64", "linker64"], "14");

    let first = android_14();
    assert!(has_prebuilt_std(&first["servicemanager"]));

    let files = make_android("RELEASE=16 ARCH=arm64 RECOVERY=yes", out);
    check_both_copies(out, "servicemanager", "AArch64", "linker64");
    check_both_copies(out, "svcmgr", "AArch64", "linker64");
    let expected =
        "Android.bp LICENSE product.mk servicemanager servicemanager-recovery.rc svcmgr \
        unstripped/servicemanager unstripped/svcmgr";
    assert!(files.keys().eq(expected.split(' ')), "{:?}", files.keys());
    assert!(android_14() == first, "a recovery's build left a trace");

    system("RELEASE=13 ARCH=arm", "ARM", ["linker"; 2], "13");
    system("RELEASE=8.0 ARCH=x86_64", "Advanced Micro Devices X86-64", ["linker64"; 2], "8.0");
    assert!(android_14() == first, "another processor's build left a trace");
}

#[test]
#[ignore = "it compiles for Android for some minutes; `make test-compilers` runs it"]
fn the_daemon_stays_small() {
    let out = tempfile::tempdir().unwrap();
    let mut xtask = Command::new(env!("CARGO_BIN_EXE_xtask"));
    xtask.envs([("RELEASE", "14"), ("ARCH", "arm64")]);
    output_of(xtask.arg("programs").arg(out.path()).arg("servicemanager"));
    let daemon = fs::read(out.path().join("servicemanager")).unwrap();
    assert!(!has_prebuilt_std(&daemon), "Rust's library was not compiled from source");
    assert!(daemon.len() <= MOST_DAEMON_KIB * 1024, "the daemon has {} bytes", daemon.len());
}
