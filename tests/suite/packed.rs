//! Images as people have them. Others' tools make them, but for the super image.

use crate::policy_files::write_image;
use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::Client;
use black_box::images::*;
use black_box::parcel::data;
use black_box::process::*;
use black_box::selinux::in_domain;
use nix::sys::signal::Signal;

scenarios![
    every_form_answers_as_the_tree_does: Shim Packers Libsepol,
    the_daemon_serves_from_a_zip: Shim Packers Libsepol,
    either_slot_of_a_super_image_is_read: Shim Packers,
    what_is_not_read_is_named_with_its_tool: Shim Packers,
    apexes_count_in_every_form: Shim Packers,
    a_property_picks_among_apexes_of_one_name: Shim Packers,
    an_apex_overrides_a_service_and_brings_the_vndk: Shim Packers,
    a_recovery_is_recognised: Shim,
    no_name_or_link_leads_out: Shim Packers,
    limits_give_a_quick_refusal: Shim Packers,
    the_cache_notices_a_change_and_survives_trouble: Shim,
    long_work_shows_progress_on_a_terminal: Shim Packers Script,
];

const NAME: &str = "a.b.IFoo/default";

pub fn write_phone() {
    write_image("");
    write("root/system/build.prop", "ro.system.build.date=x\nro.build.version.sdk=34");
    write("root/system/etc/vintf/manifest.xml", manifest("framework", ""));
    write("root/system/app/Large/Large.apk", "never needed");
    write("root/vendor/build.prop", "ro.vendor.build.date=x");
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    write("root/vendor/odm/etc/vintf/manifest/a.xml", manifest("device", &hal("", "IOdm/x", "")));
    write("root/vendor/bin/foo", "#!/bin/sh");
    write("root/vendor/etc/init/foo.rc", "service foo /vendor/bin/link\n interface aidl stray");
    run("ln -s /vendor/bin/foo root/vendor/bin/link").exits(0);
}

/// As from Android 10, the system image is the root directory.
pub fn make_partitions(make: fn(&str, &str)) {
    run("rm -rf as-root *.img; mkdir -p as-root/vendor as-root/odm && cp -a root/system as-root")
        .exits(0);
    run("ln -s /vendor/odm/etc as-root/odm/etc").exits(0);
    make("as-root", "system.img");
    make("root/vendor", "vendor.img");
}

/// With each path as the device has it.
fn answers(image: &str) -> Vec<String> {
    let commands = [
        format!("lint {image}"),
        format!("declared --root {image}"),
        format!("label activity --root {image}"),
        format!("can hal add activity --root {image}"),
        format!("can shell list --sepolicy {image}"),
    ];
    let answer = |command: &String| {
        let answer = run(&format!("svcmgr --json {command}"));
        assert!(answer.code < 2, "{command}: {answer:?}");
        let mut json = answer.json();
        json["tree"]["partitions"].take();
        json.to_string().replace("root/", "/")
    };
    commands.iter().map(answer).collect()
}

fn every_form_answers_as_the_tree_does() {
    write_phone();
    let expected = answers("root");
    assert!(expected[0].contains("\"/vendor/etc/init/foo.rc\"") && expected[1].contains("IOdm/x"));
    let is_the_same = |image: &str| assert_eq!(answers(image), expected, "{image}");
    for make in [make_ext4, make_erofs, make_compressed_erofs] {
        make_partitions(make);
        make_super(
            "super.raw",
            &[("system_a", "system.img"), ("system_b", ""), ("vendor_a", "vendor.img")],
        );
        run("rm -rf images named *.zip; mkdir images named; img2simg super.raw super.img").exits(0);
        run("cp system.img images; img2simg vendor.img images/vendor.img; echo >images/boot.img")
            .exits(0);
        run("cp system.img named/one; cp vendor.img named/two").exits(0);
        run(
            "zip -q img.zip super.img && zip -qrj0 stored.zip images && zip -q factory.zip img.zip",
        )
        .exits(0);
        for image in
            ["super.raw", "super.img", "images", "named", "img.zip", "stored.zip", "factory.zip"]
        {
            is_the_same(image);
        }
        run("svcmgr declared --root vendor.img").exits(0).says(" /vendor/etc/vintf/manifest.xml:2");
    }
    run("mkdir files; cp -a root/system files/SYSTEM; cp -a root/vendor files/VENDOR").exits(0);
    run("zip -qry tree.zip root && cd files && zip -qry ../target-files.zip .").exits(0);
    is_the_same("tree.zip");
    is_the_same("target-files.zip");
    assert_eq!(run("find \"$XDG_CACHE_HOME\" -name '*.apk'").exits(0).out, "");
    run("mkdir mixed; cp -a root/system vendor.img mixed; svcmgr declared --root mixed")
        .exits(0)
        .says(NAME)
        .says("Android 14");
}

fn the_daemon_serves_from_a_zip() {
    write_phone();
    make_partitions(make_ext4);
    run("zip -q img.zip system.img vendor.img").exits(0);
    let daemon = daemon("--root img.zip --sepolicy img.zip");
    assert!(daemon.log().contains("Android 14"), "{}", daemon.log());
    let mut client = in_domain("hal", || Client::new("14"));
    assert_ne!(client.add("activity", 0x10), 0);
    let why = in_domain("shell", || run(&format!("svcmgr why {NAME}")));
    let why = why
        .says("(/system/etc/selinux/plat_service_contexts:4)")
        .says(" /vendor/etc/vintf/manifest.xml");
    assert!(!why.out.contains("images/"), "{why:?}");
    in_domain("shell", || run("svcmgr why activity"))
        .says("allow hal system_service:service_manager add;");
    run("echo junk >junk; servicemanager --root junk")
        .exits(2)
        .says("junk: it is not a zip, nor an ext4");
}

fn either_slot_of_a_super_image_is_read() {
    for slot in ["a", "b"] {
        write(
            format!("{slot}/etc/vintf/manifest.xml"),
            manifest("device", &hal("", &format!("IFoo/{slot}"), "")),
        );
        make_ext4(slot, &format!("{slot}.img"));
    }
    let declared = |variable: &str| run(&format!("{variable} svcmgr declared --root super.img"));
    make_super("super.img", &[("vendor_a", "a.img"), ("vendor_b", "b.img")]);
    declared("").exits(0).says("IFoo/a").says("SERVICEMANAGER_SLOT=b");
    declared("SERVICEMANAGER_SLOT=b").exits(0).says("IFoo/b");
    make_super("super.img", &[("vendor_a", ""), ("vendor_b", "b.img")]);
    declared("").exits(0).says("IFoo/b");
    make_super("super.img", &[("vendor", "a.img")]);
    declared("SERVICEMANAGER_SLOT=b").exits(2).says("slot b of the super image is empty");
    // The first geometry and the first table are damaged, and then their backups too.
    for (places, code) in [([4100, 12_420], 0), ([8200, 12_420 + 2 * 65_536], 2)] {
        let mut image = std::fs::read("super.img").unwrap();
        places.iter().for_each(|&place| image[place] ^= 1);
        write("./super.img", image);
        declared("").exits(code);
    }
}

fn what_is_not_read_is_named_with_its_tool() {
    write_phone();
    make_partitions(make_ext4);
    make_erofs("root/vendor", "erofs.img");
    make_super("super.img", &[("vendor", "vendor.img")]);
    run("img2simg vendor.img sparse.img; zip -q whole.zip vendor.img; zip -qP secret locked.zip vendor.img").exits(0);
    write("./payload.bin", "CrAU....");
    write("./boot.img", "ANDROID!");
    write("f2fs/vendor.img", [&[0; 1024][..], b"\x10\x20\xf5\xf2"].concat());
    run("zip -q ota.zip payload.bin; cp system.img f2fs; gzip -k vendor.img").exits(0);
    for image in ["vendor.img", "erofs.img", "sparse.img", "super.img", "whole.zip"] {
        let bytes = std::fs::read(image).unwrap();
        write(format!("./cut-{image}"), &bytes[..bytes.len() / 2]);
        run(&format!("svcmgr lint cut-{image}")).exits(2).says(image).says("cut short");
    }
    for (image, words) in [
        ("payload.bin", "payload-dumper-go"),
        ("ota.zip", "payload.bin: it is an OTA payload"),
        ("boot.img", "unpack_bootimg"),
        ("f2fs", "vendor.img: it is an f2fs"),
        ("locked.zip", "vendor.img: it is encrypted"),
        ("vendor.img.gz", "gunzip"),
    ] {
        run(&format!("svcmgr lint {image}")).exits(2).says(image).says(words);
    }
}

fn write_apex_files(directory: &str, name: &str, instance: &str) {
    write(format!("{directory}/apex_manifest.pb"), apex_manifest(name));
    write(format!("{directory}/etc/vintf/a.xml"), manifest("device", &hal("", instance, "")));
}

fn apexes_count_in_every_form() {
    write_phone();
    for (form, make) in [("ext4", make_ext4 as fn(&str, &str)), ("erofs", make_compressed_erofs)] {
        write_apex_files(form, &format!("com.{form}"), &format!("IApex/{form}"));
        make_apex(form, make, &format!("root/vendor/apex/{form}.apex"));
    }
    write_apex_files("small", "com.small", "IApex/compressed");
    make_apex("small", make_ext4, "small/original_apex");
    run("cd small; zip -q ../root/vendor/apex/x.capex original_apex apex_manifest.pb").exits(0);
    write_apex_files("root/vendor/apex/flat", "com.flat", "IApex/flat");
    write_apex_files("root/apex/com.mounted", "com.mounted", "IApex/mounted");
    write("root/vendor/apex/stub.apex", "");
    write("root/vendor/apex/damaged.apex", "PK\x03\x04");

    let declared = run("svcmgr declared IApex --root root").exits(0);
    assert_eq!(declared.out.lines().count(), 6, "{declared:?}");
    let declared =
        declared.says(" /apex/com.ext4/etc/vintf/a.xml:2").says(" root/vendor/apex/flat/etc");
    declared
        .says("are stubs, and are not read: stub")
        .says("not read: root/vendor/apex/damaged.apex");
    make_partitions(make_ext4);
    run("svcmgr declared --root vendor.img --android 14")
        .says("IApex/erofs")
        .says("IApex/compressed");

    let daemon = daemon("--root root");
    daemon.await_line("damaged.apex");
    let owner = Client::new("14").call("updatableViaApex", data().str("a.b.IApex/erofs"));
    assert_eq!(owner.data(), data().i32(0).str("com.erofs"));
    assert!(!run("svcmgr why a.b.IApex/ext4").out.contains("<hal"));
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IApex/ext4", "")));
    run("svcmgr lint root").exits(1).says("/apex/com.ext4/etc/vintf/a.xml:2: error");
}

fn a_property_picks_among_apexes_of_one_name() {
    write_phone();
    for kind in ["soft", "hard"] {
        write_apex_files(kind, "com.keys", &format!("IKeys/{kind}"));
        make_apex(kind, make_ext4, &format!("root/vendor/apex/com.keys.{kind}.apex"));
    }
    let declared = |options: &str| run(&format!("svcmgr declared IKeys --root root {options}"));
    declared("")
        .exits(1)
        .says("ro.boot.vendor.apex.com.keys chooses among com.keys.hard, com.keys.soft");
    let soft = "--property ro.boot.vendor.apex.com.keys=com.keys.soft.apex";
    assert!(!declared(soft).exits(0).says("IKeys/soft").out.contains("hard"));
    write("root/vendor/build.prop", "persist.vendor.apex.com.keys=com.keys.hard");
    assert!(!declared(soft).exits(0).says("IKeys/hard").out.contains("soft"));
}

fn an_apex_overrides_a_service_and_brings_the_vndk() {
    write_phone();
    write("root/system/bin/sh", "");
    write("root/system/etc/init/a.rc", "service bridge /system/bin/placeholder\n updatable");
    write("bridge/apex_manifest.pb", apex_manifest("com.bridge"));
    write("bridge/bin/other", "");
    for version in ["", "33", "34", "35"] {
        let service = format!("service bridge /apex/com.bridge/bin/for{version}\n override");
        write(format!("bridge/etc/init.{version}rc"), service);
    }
    make_apex("bridge", make_ext4, "root/system/apex/bridge.apex");
    let lint = run("svcmgr --json lint root").says("there is no /apex/com.bridge/bin/for34");
    assert_eq!(lint.out.matches("cannot start bridge").count(), 1, "{lint:?}");

    write("root/vendor/build.prop", "ro.vndk.version=31");
    write("vndk/apex_manifest.pb", apex_manifest("com.android.vndk.v31"));
    write("vndk/lib64/libbinder.so", crate::image::library_of("13").bytes());
    make_apex("vndk", make_ext4, "root/system_ext/apex/com.android.vndk.current.apex");
    daemon("--root root --vendor")
        .await_line("the method table in /apex/com.android.vndk.v31/lib64");
    run("rm root/system_ext/apex/*; mv vndk root/system_ext/apex/com.android.vndk.current")
        .exits(0);
    daemon("--root root --vendor").await_line("serving Android 13");
}

fn a_recovery_is_recognised() {
    write("root/prop.default", "ro.build.version.sdk=36");
    write("root/system/bin/recovery", "");
    write("root/system/etc/vintf/manifest/a.xml", manifest("device", &hal("", "IFoo/default", "")));
    run("svcmgr declared --root root").exits(0).says(NAME).says("Android 16 recovery");
    write("root/system/etc/vintf/manifest/a.xml", manifest("device", "<hal>"));
    run("svcmgr lint root").exits(1).says("a.xml");
}

fn no_name_or_link_leads_out() {
    let outside = std::env::current_dir().unwrap().join("outside");
    write(outside.join("vintf/manifest.xml"), manifest("device", &hal("", "ISecret/x", "")));
    let before = run("ls -lR --full-time outside").out;
    // A link, and then a directory of the same name; and a name that climbs.
    write("tree/vendor/build.prop", "ro.vendor.build.date=x");
    write("tree/vendor/etd/init/planted.rc", "x");
    write("tree/vendor/XXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXXX.rc", "x");
    std::os::unix::fs::symlink(&outside, "tree/vendor/etc").unwrap();
    make_ext4("tree/vendor", "ext4");
    make_erofs("tree/vendor", "erofs");
    run("cd tree; zip -qry ../zip.zip vendor; mv ../zip.zip ../zip").exits(0);
    let climb = format!("{:/<42}", "../../../../../../../outside");
    for image in ["ext4", "erofs", "zip"] {
        for (old, new) in [("etd", "etd"), ("etd", "etc"), (&*"X".repeat(42), &*climb)] {
            write("./vendor.img", replaced(&std::fs::read(image).unwrap(), old, new));
            let answer = run("svcmgr declared --root vendor.img");
            assert_eq!(answer.code, if old == new { 1 } else { 2 }, "{image} {new}: {answer:?}");
            assert_eq!(run("ls -lR --full-time outside").out, before, "{image} {new}");
        }
    }
}

fn limits_give_a_quick_refusal() {
    write(format!("deep/{}a.rc", "d/".repeat(70)), "x");
    run("mkdir large; truncate -s 3G large/build.prop").exits(0);
    make_ext4("deep", "deep.img");
    make_erofs("deep", "deep.erofs");
    make_ext4("large", "large.img");
    let header = data().u32(0xed26_ff3a).u32(1).u32(28 | 12 << 16).words(&[4096, -1, 1, 0]);
    write("./endless.img", header.bytes);
    run("cp large.img 0.zip; for n in 1 2 3 4 5 6; do zip -q $n.zip $((n - 1)).zip; done").exits(0);
    for (image, words) in [
        ("deep.img", "more than 64 deep"),
        ("deep.erofs", "more than 64 deep"),
        ("large.img", "limit of 2 GiB"),
        ("endless.img", "limit of 32 GiB"),
        ("6.zip", "packed more than"),
    ] {
        run(&format!("svcmgr lint {image}")).exits(2).says(words);
    }
}

/// An image with enough in it to be caught in the middle.
fn make_large_image() {
    write_phone();
    for number in 0..3000 {
        write(format!("root/vendor/lib/{number}.so"), [number as u8 | 1; 8192]);
    }
    make_ext4("root/vendor", "vendor.img");
}

fn the_cache_notices_a_change_and_survives_trouble() {
    make_large_image();
    let mut interrupted = Running::start("svcmgr lint vendor.img");
    until("it has begun", || !run("find \"$XDG_CACHE_HOME\" -name build").out.is_empty());
    interrupted.signal(Signal::SIGINT);
    interrupted.status();
    let lint = "svcmgr lint vendor.img";
    let both = run(&format!("{lint} >one & {lint} >two; wait; cmp one two && cat one")).exits(0);
    both.says("vendor in ./vendor");
    assert_eq!(run("find \"$XDG_CACHE_HOME\" -name 7.so").out.lines().count(), 1);

    // The same size, and the same time of modification.
    run("svcmgr declared --root vendor.img").says("IFoo/default");
    run("touch -r vendor.img time").exits(0);
    write("./vendor.img", replaced(&std::fs::read("vendor.img").unwrap(), "IFoo/", "IBar/"));
    run("touch -r time vendor.img; svcmgr declared --root vendor.img").says("IBar/default");
}

fn long_work_shows_progress_on_a_terminal() {
    write_phone();
    make_erofs("root/vendor", "vendor.img");
    let real = run("command -v fsck.erofs").exits(0).out;
    write_program("slow/fsck.erofs", &format!("{} \"$@\" && sleep 1", real.trim()));
    let command = "PATH=$PWD/slow:$PATH svcmgr declared --root vendor.img";
    run(&format!("script -qec '{command}' /dev/null")).exits(0).says("unpacking vendor.img: 0 MiB");
    assert!(!run(&format!("touch vendor.img; {command}")).exits(0).err.contains("unpacking"));
    let absent =
        run("touch vendor.img; own=$(command -v svcmgr); PATH=/absent $own lint vendor.img");
    absent.exits(2).says("package erofs-utils");
}
