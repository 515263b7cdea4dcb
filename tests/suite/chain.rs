//! Each link of the chain, broken in a small phone: `lint` names it, and its fix mends it.

use crate::policy_files::{append, apply, CONTEXTS, POLICY};
use crate::vintf::DEVICE_MANIFEST;
use black_box::process::*;
use serde_json::Value;

scenarios![
    a_sound_phone_is_followed_to_the_end: Shim Clang Libsepol,
    each_broken_link_is_an_error: Shim Clang Libsepol,
    the_fixes_for_a_new_hal_are_whole_in_one_pass: Shim Clang Secilc,
    a_vendors_program_sees_only_its_own_libraries: Shim Clang Libsepol,
    libraries_that_are_not_all_looked_at_are_unknown: Shim Clang Libsepol,
    stubs_are_unknown_and_no_fault: Shim Clang Libsepol,
    a_stray_interface_line_is_a_warning: Shim Clang,
    one_bad_file_hides_no_other: Shim Clang,
    a_policy_that_does_not_compile_is_an_error: Shim Clang Libsepol,
    harmless_kinds_are_summed_and_findings_can_be_waived: Shim Clang Libsepol,
    what_was_not_checked_is_no_success: Shim Clang Libsepol,
    why_walks_the_same_chain_with_no_daemon: Shim Clang Libsepol,
    declared_shows_versions_and_hidl: Shim Clang,
];

const FAN: &str = "example.fan.IFan/default";
const PUMP: &str = "example.pump@1.1::IPump/default";
const FAN_PROGRAM: &str = "root/vendor/bin/hw/example.fan-service";
const RC: &str = "root/vendor/etc/init/hals.rc";
const FILE_CONTEXTS: &str = "root/system/etc/selinux/plat_file_contexts";
const HIDL_CONTEXTS: &str = "root/system/etc/selinux/plat_hwservice_contexts";
const MATRIX: &str = "root/system/etc/vintf/compatibility_matrix.8.xml";
const FAN_ENTRY: &str = r#"<hal format="aidl"><name>example.fan</name><version>2</version><fqname>IFan/default</fqname></hal>"#;
const PUMP_ENTRY: &str = r#"<hal format="hidl"><name>example.pump</name><transport>hwbinder</transport><fqname>@1.1::IPump/default</fqname></hal>"#;

/// Made by clang and lld. It needs those `libraries`, and imports `symbol`.
fn link(file: &str, libraries: &[&str], symbol: &str) {
    let clang = "clang -w -nostdlib -shared -fuse-ld=lld";
    for library in libraries {
        run(&format!("{clang} -x c /dev/null -Wl,-soname,{library} -o {library}")).exits(0);
    }
    write("./main.c", format!("void {symbol}(void); void start(void) {{ {symbol}(); }}"));
    write(file, "");
    run(&format!("{clang} main.c {} -o {file}", libraries.join(" "))).exits(0);
}

/// No rc file says which names it serves, as on most phones.
pub fn write_phone() {
    run("rm -rf root");
    write(POLICY, include_str!("../phone.cil"));
    write("root/system/build.prop", "ro.build.version.sdk=34");
    write(
        CONTEXTS,
        format!("{FAN} u:object_r:hal_fan_service:s0\n* u:object_r:default_android_service:s0\n"),
    );
    write(HIDL_CONTEXTS, "example.pump::IPump u:object_r:hal_pump_hwservice:s0\n* u:object_r:default_android_hwservice:s0\n");
    write(
        FILE_CONTEXTS,
        "/(vendor|system/vendor)(/.*)? u:object_r:vendor_file:s0\n\
        /vendor/bin/hw/example\\.fan-service u:object_r:hal_fan_default_exec:s0\n\
        /(vendor|system/vendor)/bin/hw/waterd u:object_r:hal_pump_default_exec:s0\n",
    );
    write("root/vendor/etc/selinux/vendor_file_contexts", "");
    write("root/vendor/etc/selinux/vendor_sepolicy.cil", "");
    write("root/system/etc/vintf/manifest.xml", r#"<manifest version="7.0" type="framework"/>"#);
    write(
        DEVICE_MANIFEST,
        format!(
            r#"<manifest version="7.0" type="device" target-level="8">{FAN_ENTRY}{PUMP_ENTRY}</manifest>"#
        ),
    );
    let accepted = |format, package, version, interface| {
        format!(
            r#"<hal format="{format}" optional="true"><name>{package}</name><version>{version}</version><interface><name>{interface}</name><instance>default</instance></interface></hal>"#
        )
    };
    let hals = [
        accepted("aidl", "example.fan", "2-3", "IFan"),
        accepted("hidl", "example.pump", "1.0-1", "IPump"),
        accepted("aidl", "example.oven", "4", "IOven"),
    ];
    write(
        MATRIX,
        format!(
            r#"<compatibility-matrix version="7.0" type="framework" level="8">{}</compatibility-matrix>"#,
            hals.concat()
        ),
    );
    write(RC, "service fan /vendor/bin/hw/example.fan-service\n    class hal\nservice water /vendor/bin/hw/waterd\n    class hal\n");
    link(FAN_PROGRAM, &["libfan.so", "libc.so"], "_ZN4aidl7example3fan5BnFanC2Ev");
    link(
        "root/vendor/bin/hw/waterd",
        &["libc.so"],
        "_ZN7example4pump4V1_15IPump17registerAsServiceEv",
    );
    link("root/vendor/lib64/libfan.so", &["libspin.so"], "spin");
    for library in ["vendor/lib64/libspin.so", "system/lib64/libc.so"] {
        link(&format!("root/{library}"), &[], "other");
    }
}

#[track_caller]
fn edit(file: &str, old: &str, new: &str) {
    assert!(read(file).contains(old), "no {old} in {file}");
    write(file, read(file).replace(old, new));
}

fn remove(file: &str) {
    std::fs::remove_file(file).unwrap();
}

fn lint() -> Value {
    let answer = run("svcmgr --json lint root");
    let report = answer.json();
    assert_eq!(answer.code, i32::from(report["errors"] != 0), "{report:#}");
    report
}

fn findings(report: &Value, severity: &str, key: &str) -> Vec<String> {
    let all = report["findings"].as_array().unwrap().iter().filter(|it| it["severity"] == severity);
    all.map(|it| it[key].as_str().unwrap().into()).collect()
}

#[track_caller]
fn assert_followed(count: u64) {
    let report = lint();
    assert!(
        report["errors"] == 0 && report["followed"] == count && report["services"] == count,
        "{report:#}"
    );
}

fn a_sound_phone_is_followed_to_the_end() {
    write_phone();
    let answer = run("svcmgr lint root").exits(0);
    assert!(
        answer.out.ends_with("all 16 links that lead from an rc file to a client were checked.\n0 errors, 0 warnings\n"),
        "{answer:?}"
    );
}

fn each_broken_link_is_an_error() {
    write_phone();
    run("cp -a root sound");
    let cut = |rule| edit(POLICY, rule, "");
    // The check that names it, and whether its fix is text to apply.
    let mistakes: [(&str, bool, &dyn Fn()); 13] = [
        ("starting", false, &|| edit(RC, "service fan", "on boot #")),
        ("programs", false, &|| remove(FAN_PROGRAM)),
        ("transitions", true, &|| edit(FILE_CONTEXTS, "fan-service", "fan-servce")),
        ("transitions", true, &|| {
            cut("(typetransition init hal_fan_default_exec process hal_fan_default)")
        }),
        ("libraries", false, &|| remove("root/vendor/lib64/libspin.so")),
        ("binder_access", true, &|| {
            cut("(allow hal_fan_default servicemanager (binder (call transfer)))")
        }),
        ("binder_access", true, &|| {
            cut("(allow hal_pump_default hwservicemanager (binder (call transfer)))")
        }),
        ("declared_labels", true, &|| edit(CONTEXTS, FAN, "# ")),
        ("declared_labels", true, &|| edit(HIDL_CONTEXTS, "example.pump::IPump", "# ")),
        ("interface_access", true, &|| cut("(typeattributeset hal_fan_server (hal_fan_default))")),
        ("interface_access", true, &|| {
            cut("(allow hal_pump_default hidl_base_hwservice (hwservice_manager (add)))")
        }),
        ("versions", false, &|| edit(DEVICE_MANIFEST, "<version>2<", "<version>1<")),
        ("versions", false, &|| edit(DEVICE_MANIFEST, "@1.1", "@1.2")),
    ];
    for (check, is_applicable, make) in mistakes {
        run("rm -r root && cp -a sound root");
        make();
        let report = lint();
        assert_eq!(findings(&report, "error", "check"), [check], "{report:#}");
        assert_eq!(report["followed"], 1);
        if is_applicable {
            apply(&findings(&report, "error", "fix")[0]);
            assert_followed(2);
        }
    }
    run("rm -r root && cp -a sound root");
    edit(DEVICE_MANIFEST, FAN_ENTRY, "");
    assert_eq!(findings(&lint(), "warning", "fix"), [format!("add to the manifest: {FAN_ENTRY}")]);
    edit(MATRIX, r#"optional="true"><name>example.fan"#, r#"optional="false"><name>example.fan"#);
    assert!(findings(&lint(), "error", "message")[0].contains("requires example.fan.IFan/default"));
}

fn the_fixes_for_a_new_hal_are_whole_in_one_pass() {
    write_phone();
    link("root/vendor/bin/hw/ovend", &["libc.so"], "_ZN4aidl7example4oven6BnOvenC2Ev");
    append(RC, "service oven /vendor/bin/hw/ovend\n    interface aidl example.oven.IOven/default");
    let report = lint();
    let mut checks = findings(&report, "error", "check");
    checks.sort();
    assert_eq!(
        checks,
        [
            "binder_access",
            "interface_access",
            "interface_declarations",
            "interface_labels",
            "transitions"
        ]
    );
    findings(&report, "error", "fix").iter().for_each(|fix| apply(fix));
    assert_followed(3);
    assert!(read(DEVICE_MANIFEST).contains("<version>4</version>"));
    // The policy's neverallows keep a vendor's domain from any type that is not a HAL's.
    run(&format!("secilc -o /dev/null -f /dev/null {POLICY}")).exits(0);
    run("svcmgr can ovend add example.oven.IOven/default --root root").exits(0);
}

fn a_vendors_program_sees_only_its_own_libraries() {
    write_phone();
    run("mv root/vendor/lib64/libspin.so root/system/lib64").exits(0);
    run("svcmgr lint root")
        .exits(1)
        .says("/vendor/lib64/libfan.so needs libspin.so")
        .says("in /system/lib64 is out of its reach");
    write("root/system/etc/llndk.libraries.txt", "libspin.so\n");
    assert_followed(2);
    remove("root/system/etc/llndk.libraries.txt");
    write("root/vendor/build.prop", "ro.vndk.version=34");
    run("mkdir root/system/lib64/vndk-34 && mv root/system/lib64/libspin.so root/system/lib64/vndk-34").exits(0);
    assert_followed(2);
}

fn libraries_that_are_not_all_looked_at_are_unknown() {
    write_phone();
    let clang = "clang -w -nostdlib -shared -fuse-ld=lld";
    run(&format!("{clang} -x c /dev/null -o empty.so")).exits(0);
    let names = Vec::from_iter((0..1100).map(|number| format!("many{number}")));
    for name in &names {
        std::fs::copy("empty.so", format!("root/vendor/lib64/lib{name}.so")).unwrap();
    }
    let libraries = format!("-Lroot/vendor/lib64 -l{}", names.join(" -l"));
    run(&format!("{clang} {libraries} -o root/vendor/lib64/libspin.so")).exits(0);
    remove("root/vendor/lib64/libmany1099.so");
    run("svcmgr lint root")
        .exits(0)
        .says("whether it links, as it needs more than 1,000 libraries");
}

fn stubs_are_unknown_and_no_fault() {
    for (file, reason) in [
        (FAN_PROGRAM, "its program is a stub"),
        ("root/vendor/lib64/libspin.so", "a library is a stub"),
    ] {
        write_phone();
        write(file, "");
        run("svcmgr lint root --all")
            .exits(0)
            .says("15 of the 16 links")
            .says(&format!("whether it links, as {reason}: {FAN}"));
    }
    run(&format!("rm {FAN_PROGRAM}")).exits(0);
    edit(RC, "service fan", "on boot #");
    write("root/vendor/apex/com.example.fan.apex", "");
    run("svcmgr lint root")
        .exits(0)
        .says("com.example.fan")
        .says("may be in an APEX that is not read");
}

fn a_stray_interface_line_is_a_warning() {
    write_phone();
    for stray in
        ["example.fan::IFan/default", "aidl/example.fan.IFan/default", "example.fan-service"]
    {
        let line =
            format!("service fan /vendor/bin/hw/example.fan-service\n    interface aidl {stray}\n");
        write(RC, &line);
        write(DEVICE_MANIFEST, read(DEVICE_MANIFEST).replace(PUMP_ENTRY, ""));
        let answer = run("svcmgr lint root").exits(0).says("warning").says(stray);
        assert!(!answer.out.contains("add to"), "{answer:?}");
        // Only that line would start it.
        write(RC, line + "    disabled\n");
        run("svcmgr lint root").exits(1);
    }
}

fn one_bad_file_hides_no_other() {
    write_phone();
    write("root/vendor/etc/vintf/manifest/broken.xml", "<manifest");
    edit(CONTEXTS, FAN, "# ");
    append(HIDL_CONTEXTS, "example.valve::IValve u:object_r:absent_hwservice:s0");
    let mut checks = findings(&lint(), "error", "check");
    checks.sort();
    assert_eq!(checks, ["declared_labels", "label_types", "manifests"]);

    for entry in [
        "<version>2</version><version>3</version>",
        "<version>2</version><fqname>IFan/default</fqname>",
    ] {
        write_phone();
        edit(DEVICE_MANIFEST, "<version>2</version>", entry);
        assert_eq!(findings(&lint(), "error", "check"), ["manifests"], "{entry}");
    }
}

fn a_policy_that_does_not_compile_is_an_error() {
    const VENDORS: &str = "root/vendor/etc/selinux/vendor_sepolicy.cil";
    write_phone();
    for (text, said) in [
        ("\n(allow nowhere init (binder (call)))", "vendor_sepolicy.cil:2"),
        ("(allow init init (binder (dance)))", "dance"),
    ] {
        write(VENDORS, text);
        run("svcmgr lint root").exits(1).says(said).says("does not boot");
    }
    write(VENDORS, "");
    write("root/vendor/etc/selinux/plat_sepolicy_vers.txt", "33.0");
    run("svcmgr lint root").exits(1).says("mapping/33.0.cil");
    run(&format!("svcmgr can client find {FAN} --root root")).exits(2).says("mapping/33.0.cil");
}

fn harmless_kinds_are_summed_and_findings_can_be_waived() {
    write_phone();
    for number in 0..30 {
        append(RC, &format!("service tool{number} /vendor/bin/tool{number}\n    disabled"));
        append(CONTEXTS, &format!("{FAN} u:object_r:hal_fan_service:s0"));
    }
    assert_eq!(run("svcmgr lint root").exits(0).says("60 warnings").out.lines().count(), 5);
    assert_eq!(run("svcmgr lint root --all").out.matches("warning:").count(), 60);
    assert_eq!(findings(&lint(), "warning", "harmless").len(), 60);

    remove(FAN_PROGRAM);
    run("svcmgr lint root").exits(1).says("[programs=fan]");
    run("svcmgr lint root --waive programs=fan").exits(0).says("1 waived");
    run("svcmgr lint root --waive 'programs=*'").exits(0).says("31 waived");
    run("svcmgr lint root --waive libraries=fan").exits(1).says("matches no finding");
    run("svcmgr lint root --waive program=fan").exits(2).says("there are manifests, contexts");
}

fn what_was_not_checked_is_no_success() {
    write_phone();
    run("truncate -s 9M root/vendor/etc/init/large.rc").exits(0);
    run("svcmgr lint root").exits(2).says("large.rc");
    remove(FAN_PROGRAM);
    run("svcmgr lint root").exits(1).says("large.rc");
    write("sepolicy/vendor/service.te", "type fan_service, service_manager_type;");
    run("svcmgr lint sepolicy").exits(2).says("is source").says("out/target/product");
    write("bare/vendor/bin/tool", "x");
    run("svcmgr lint bare").exits(2).says("nothing was checked");
    run(&format!("mv {CONTEXTS} root/vendor/etc/selinux/vendor_service_contexts")).exits(0);
    run("svcmgr can client find activity --root root").exits(2).says("cannot tell");
}

fn why_walks_the_same_chain_with_no_daemon() {
    write_phone();
    for name in [FAN, PUMP, "example.pump@1.0::IPump/default"] {
        run(&format!("svcmgr why {name} --root root")).exits(0).says("every check has passed");
    }
    edit(POLICY, "(allow hal_fan_default servicemanager (binder (call transfer)))", "");
    let fix = findings(&lint(), "error", "fix").remove(0);
    run(&format!("svcmgr why {FAN} --root root")).exits(1).says(&fix);
    run(&format!("svcmgr can hal_fan_default add {FAN} --root root")).says(&fix);
    write("root/vendor/bin/hw/waterd", "");
    run(&format!("svcmgr why {PUMP} --root root")).exits(2).says("cannot tell").says("is a stub");
    run("svcmgr why --root root").exits(2).says("svcmgr lint");

    // A client that is denied is given the rule, and the right to call what it then finds.
    write(
        "./log",
        format!(
            "avc:  denied  {{ find }} for pid=7 uid=1000 name={FAN} scontext=u:r:stranger:s0 \
        tcontext=u:object_r:hal_fan_service:s0 tclass=service_manager permissive=0"
        ),
    );
    run("svcmgr why --root root --log log").exits(1).says("allow stranger hal_fan_service:service_manager find; binder_call(stranger, hal_fan_default)");
}

fn declared_shows_versions_and_hidl() {
    write_phone();
    let answer = run("svcmgr --json declared --root root").exits(0).json();
    assert_eq!([&answer["instances"][0]["name"], &answer["instances"][0]["version"]], [FAN, "2"]);
    assert_eq!([&answer["hidl"][0]["name"], &answer["hidl"][0]["version"]], [PUMP, "1.1"]);
    assert_eq!(answer["instances"].as_array().unwrap().len(), 1);
    run("svcmgr declared pump --root root").exits(0).says(PUMP).says("HIDL");
    let _daemon = daemon("--root root");
    let _service = echo_service(FAN);
    assert_eq!(run(&format!("svcmgr --json info {FAN}")).json()["declared_version"], 2);
}
