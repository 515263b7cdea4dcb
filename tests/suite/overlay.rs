//! The daemon on several images, under an overlay, and with a SKU; and `why` beside it.

use crate::policy_files::{write_image, POLICY};
use crate::vintf::{hal, is_declared, manifest, DEVICE_MANIFEST};
use black_box::client::{Client, SECURITY};
use black_box::process::*;
use black_box::selinux::{hang_up, in_domain};

scenarios![
    a_later_image_replaces_partitions: Shim,
    a_sku_is_named_or_is_the_only_one: Shim,
    an_overlay_adds_a_hal_and_its_printed_cil_works: Shim Libsepol,
    a_stale_precompiled_policy_is_named: Shim Secilc,
];

const NAME: &str = "a.b.IFoo/default";

fn declaring(instance: &str) -> String {
    manifest("device", &hal("", instance, ""))
}

fn a_later_image_replaces_partitions() {
    write("phone/system/build.prop", "ro.build.version.sdk=31");
    write("phone/vendor/etc/vintf/manifest.xml", declaring("IFoo/default"));
    write("generic/system/build.prop", "ro.build.version.sdk=34");
    write("generic/system/etc/vintf/manifest.xml", manifest("framework", &hal("", "INew/x", "")));
    let daemon = daemon("--root phone --root generic");
    daemon.await_line("serving Android 14");
    let mut client = Client::new("14");
    assert!(is_declared(&mut client, NAME) && is_declared(&mut client, "a.b.INew/x"));
    run("svcmgr why a.b.INew/x").says("generic/system/etc/vintf/manifest.xml");
    run("mkdir empty; svcmgr lint phone empty").exits(2).says("empty: it holds no system");
}

fn a_sku_is_named_or_is_the_only_one() {
    let declares = |options: &str, line: &str, name: &str| {
        let daemon = daemon(&format!("--android 14 --root root {options}"));
        daemon.await_line(line);
        is_declared(&mut Client::new("14"), name)
    };
    write("root/vendor/etc/vintf/manifest_one.xml", declaring("IFoo/one"));
    assert!(declares("", "the SKU is taken to be one", "a.b.IFoo/one"));
    write("root/vendor/etc/vintf/manifest_two.xml", declaring("IFoo/two"));
    assert!(!declares("", "until --sku names one of one, two", "a.b.IFoo/one"));
    write("root/odm/etc/vintf/manifest_nfc.xml", declaring("INfc/x"));
    assert!(declares("--sku two --odm-sku nfc", "serving", "a.b.INfc/x"));
    run("servicemanager --root root --sku three").exits(2).says("the image has one, two");
    let _daemon = daemon("--android 14 --root root --sku two");
    assert!(!run("svcmgr why a.b.IFoo/two").says("manifest_two.xml").out.contains("SKU"));
}

fn an_overlay_adds_a_hal_and_its_printed_cil_works() {
    const CIL: &str = "new/vendor/etc/selinux/vendor_sepolicy.cil";
    write_image("");
    write(DEVICE_MANIFEST, manifest("device", ""));
    write("new/vendor/etc/vintf/manifest/foo.xml", declaring("IFoo/default"));
    write("new/vendor/etc/selinux/vendor_service_contexts", format!("{NAME} u:object_r:foo:s0"));
    write(CIL, "(type foo) (roletype object_r foo) (allow hal foo (service_manager (find)))");
    let daemon = daemon("--android 14 --root root --sepolicy root --overlay new");
    let mut server = in_domain("hal", || Client::new("14"));
    assert!(is_declared(&mut server, NAME));
    assert_eq!(server.add(NAME, 0x10), SECURITY);

    let why = in_domain("shell", || run(&format!("svcmgr --json why {NAME}"))).json();
    let cil = why["findings"].as_array().unwrap().iter().find_map(|it| it["cil"].as_str());
    write(CIL, read(CIL) + cil.unwrap());
    hang_up(&daemon);
    assert_eq!(server.add(NAME, 0x10), 0);
    assert_eq!(in_domain("mediaserver", || Client::new("14")).add("media.player", 0x10), 0);
    run("svcmgr lint root --overlay new/vendor").exits(2).says("its path on the device");
}

fn a_stale_precompiled_policy_is_named() {
    const PRECOMPILED: &str = "root/vendor/etc/selinux/precompiled_sepolicy";
    write_image("");
    write("root/system/etc/selinux/plat_sepolicy_and_mapping.sha256", "1");
    write(format!("{PRECOMPILED}.plat_sepolicy_and_mapping.sha256"), "1");
    run(&format!("secilc -f /dev/null -o {PRECOMPILED} {POLICY}")).exits(0);
    assert!(!run("svcmgr can hal add activity --root root").err.contains("older"));
    write_image("(allow hal system_service (service_manager (add)))");
    let lack = "older than its CIL: it lacks `allow hal system_service:service_manager add`";
    run("svcmgr can hal add activity --root root").exits(1).says(lack);
    daemon("--android 14 --root root --sepolicy root").await_line(lack);
}
