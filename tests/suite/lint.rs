//! Trees as people have them, and `svcmgr lint`.

use crate::policy_files::{append, apply, write_image, CONTEXTS, POLICY};
use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::process::*;
use serde_json::Value;

scenarios![
    nested_partitions_are_found: Shim,
    links_stay_within_the_tree: Shim,
    a_sku_is_named_or_asked_for: Shim,
    manifests_that_stock_rejects: Shim,
    each_mistake_has_its_place_and_a_fix_that_works: Shim,
    what_cannot_be_checked_is_said: Shim,
    shipped_phones_have_no_errors: Samples,
];

const RC: &str = "root/vendor/etc/init/foo.rc";

fn nested_partitions_are_found() {
    for (tree, system, system_ext, odm) in [
        ("flat", "system", "system_ext", "odm"),
        ("dump", "system/system", "system/system/system_ext", "vendor/odm"),
        ("out", "system", "system/system_ext", "vendor/odm"),
    ] {
        write(
            format!("{tree}/{system}/etc/selinux/plat_service_contexts"),
            "clock u:object_r:clock_service:s0",
        );
        write(
            format!("{tree}/{system_ext}/etc/selinux/system_ext_service_contexts"),
            "pen u:object_r:pen_service:s0",
        );
        write(format!("{tree}/vendor/etc/vintf/manifest.xml"), manifest("device", ""));
        write(
            format!("{tree}/{odm}/etc/vintf/manifest/fan.xml"),
            manifest("device", &hal("", "IFan/x", "")),
        );
        run(&format!("svcmgr label clock --root {tree}")).exits(0).says("clock_service");
        run(&format!("svcmgr label pen --root {tree}")).exits(0).says("pen_service");
        run(&format!("svcmgr declared --root {tree}")).exits(0).says("a.b.IFan/x");
        run(&format!("svcmgr lint {tree}"))
            .says(&format!("odm in ./{odm}"))
            .says("not found: product");
    }
}

fn links_stay_within_the_tree() {
    write(
        "root/system/etc/selinux/plat_service_contexts",
        "* u:object_r:default_android_service:s0",
    );
    write("root/moved/etc/selinux/vendor_service_contexts", "a u:object_r:inside_service:s0");
    write("host/etc/selinux/product_service_contexts", "b u:object_r:host_service:s0");
    run("ln -s /moved root/vendor && ln -s \"$PWD/host\" root/product && ln -s ../host root/system_ext").exits(0);
    write("host/etc/selinux/system_ext_service_contexts", "b u:object_r:host_service:s0");
    run("svcmgr label a --root root").exits(0).says("inside_service");
    run("svcmgr label b --root root").exits(1).says("default_android_service");
}

fn a_sku_is_named_or_asked_for() {
    write("root/vendor/etc/vintf/manifest_alpha.xml", manifest("device", &hal("", "INfc/x", "")));
    write("root/vendor/etc/vintf/manifest/light.xml", manifest("device", &hal("", "ILight/x", "")));
    run("svcmgr declared --root root").exits(0).says("ILight/x").says("SKU is taken to be alpha");
    write("root/vendor/etc/vintf/manifest_gamma.xml", manifest("device", ""));
    run("svcmgr declared --root root").exits(2).says("manifest_alpha.xml").says("--sku alpha");
    run("svcmgr declared --root root --sku alpha").exits(0).says("INfc/x").says("ILight/x");
    run("svcmgr declared --root root --sku beta").exits(2).says("alpha");
    write("root/vendor/build.prop", "ro.boot.product.vendor.sku=alpha");
    run("svcmgr declared --root root").exits(0).says("INfc/x");
}

fn manifests_that_stock_rejects() {
    let hidl = |inside| {
        format!("<hal format=\"hidl\"><name>a.radio</name><transport>hwbinder</transport>{inside}</hal>")
    };
    let radio = hidl(
        "<version>1.4</version><interface><name>IRadio</name><instance>x</instance></interface>",
    );
    let modem = hidl("<fqname>@1.0::IModem/x</fqname>");
    let versioned = |version, hals: &str| manifest("device", hals).replace("8.0", version);
    let empty = versioned("1.0", "");
    for (release, main, fragment) in [
        ("11", versioned("1.0", &radio), versioned("1.0", &radio)),
        ("14", versioned("7.0", &modem.repeat(2)), empty.clone()),
        ("13", versioned("9.0", ""), empty.clone()),
        ("14", empty.clone(), empty.replace("device", "framework")),
        ("14", empty.clone(), "<manifest".into()),
    ] {
        write(DEVICE_MANIFEST, main);
        write("root/vendor/etc/vintf/manifest/more.xml", fragment);
        run(&format!("svcmgr lint root --android {release}")).exits(1).says(".xml:");
        let declared = run(&format!("svcmgr declared --root root --android {release}"));
        assert!(declared.err.contains(".xml"), "{declared:?}");
    }
}

fn write_sound_image() {
    write_image("");
    append(CONTEXTS, "a.b.IFoo/default u:object_r:hal_service:s0");
    write("root/system/etc/vintf/manifest.xml", manifest("framework", ""));
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    write("root/vendor/bin/foo", "");
    write(RC, "service foo /vendor/bin/foo\n    seclabel u:r:hal:s0\n    interface aidl a.b.IFoo/default\n");
}

#[track_caller]
fn assert_sound() {
    let report = run("svcmgr --json lint root").exits(0).json();
    assert_eq!(
        (&report["findings"], &report["skipped"]),
        (&Value::Array(vec![]), &Value::Array(vec![]))
    );
}

/// The fix of the first finding of that check.
#[track_caller]
fn found(check: &str, severity: &str, file: &str) -> String {
    let answer = run("svcmgr --json lint root");
    let report = answer.json();
    assert_eq!(answer.code, i32::from(report["errors"] != 0));
    let finding = report["findings"].as_array().unwrap().iter().find(|it| it["check"] == check);
    let finding = finding.unwrap_or_else(|| panic!("no {check} in {report:#}"));
    assert_eq!([&finding["severity"], &finding["file"]], [severity, file]);
    assert!(finding["line"].is_number() && finding["consequence"] != "");
    finding["fix"].as_str().unwrap().into()
}

fn each_mistake_has_its_place_and_a_fix_that_works() {
    let edit = |file, old, new| write(file, read(file).replace(old, new));
    write_sound_image();
    assert_sound();

    edit(
        DEVICE_MANIFEST,
        "</manifest>",
        &*format!("{}</manifest>", hal("", "IOther/x", "")).leak(),
    );
    apply(&found("declared_labels", "error", DEVICE_MANIFEST));
    run("svcmgr lint root").exits(0).says("no rc file has a service that seems to serve it");
    write_sound_image();
    assert_sound();
    append(CONTEXTS, "odd u:object_r:quite_undefined:s0");
    apply(&found("label_types", "error", CONTEXTS));
    assert_sound();
    edit(RC, "u:r:hal", "u:r:shell");
    apply(&found("interface_access", "error", RC));
    assert_sound();

    edit(RC, "default", "defualt");
    assert!(found("interface_labels", "warning", RC).contains("write a.b.IFoo/default"));
    assert!(found("interface_declarations", "warning", RC).contains("write a.b.IFoo/default"));
    write_sound_image();
    edit(CONTEXTS, "hal_service", "hal_servce");
    assert!(found("label_types", "error", CONTEXTS).contains("write hal_service"));
    write_sound_image();
    append(CONTEXTS, "lonely");
    found("contexts", "error", CONTEXTS);
    write_sound_image();
    append(POLICY, "(type");
    run("svcmgr lint root").exits(1).says("plat_sepolicy.cil");
    write_sound_image();
    edit(RC, "bin/foo", "bin/gone");
    found("programs", "error", RC);
    write(DEVICE_MANIFEST, manifest("device", ""));
    write(RC, "service foo /vendor/bin/gone");
    found("programs", "warning", RC);
    run("svcmgr lint root --all")
        .exits(0)
        .says("foo.rc:1: warning")
        .says("so: ")
        .says("0 errors, 1 warning");
}

fn what_cannot_be_checked_is_said() {
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    let answer = run("svcmgr lint root").exits(0);
    answer.says("skipped declared_labels").says("skipped label_types").says("skipped programs");
    run("mkdir empty; svcmgr lint empty").exits(2).says("no system");
    run("svcmgr lint absent").exits(2).says("absent");
}

fn shipped_phones_have_no_errors() {
    let phones =
        std::fs::read_dir(format!("{}/devices", std::env::var("SAMPLES").unwrap())).unwrap();
    let phones =
        Vec::from_iter(phones.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()));
    assert!(!phones.is_empty());
    for phone in phones {
        run(&format!("svcmgr lint {}", phone.display())).exits(0);
        run(&format!("svcmgr label activity --root {}", phone.display()))
            .exits(0)
            .says("activity_service");
    }
}
