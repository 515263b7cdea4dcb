//! Interfaces from an image's libraries and jars: what is listed, what is sent, and what is refused.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::Client;
use black_box::images::make_ext4;
use black_box::parcel::data;
use black_box::process::*;
use black_box::proxies::{dex_file, library, CFI, PROCESSORS};
use black_box::services::service;
use serde_json::{json, Value};

scenarios![
    each_processor_and_optimisation_gives_the_same_methods: Shim Clang,
    a_jar_gives_its_methods: Shim Zip Packers,
    copies_that_disagree_are_refused: Shim Clang,
    what_is_not_read_is_named: Shim Clang,
    a_search_that_ends_early_says_so: Shim Clang,
    a_short_name_is_completed_from_the_manifests: Shim,
    a_call_by_name_needs_no_aidl_file: Shim Clang,
];

const FAN: &str = "/vendor/lib64/fan-ndk.so";
const JAR: &str = "/system/framework/bell.jar";

fn put(file: &str, content: impl AsRef<[u8]>) {
    write("root/system/build.prop", "ro.build.version.sdk=34");
    write(format!("root{file}"), content);
}

/// `level` is that of the compression.
fn put_jar(dex: &[u8], level: u8) {
    write("./classes.dex", dex);
    run(&format!("rm -f bell.jar; zip -{level} bell.jar classes.dex")).exits(0);
    put(JAR, std::fs::read("bell.jar").unwrap());
}

fn introspect(words: &str) -> Finished {
    run(&format!("svcmgr -d /dev/none introspect --root root {words}"))
}

/// One line for each: its code, its signature, and the start of any refusal.
#[track_caller]
fn assert_methods(interface: &str, expected: &str) {
    let listed = introspect(interface).exits(0).out.replace("\n        not by name:", " -");
    let listed = Vec::from_iter(listed.lines().skip(1).map(str::trim));
    let expected = Vec::from_iter(expected.lines().map(str::trim));
    let fits = |(line, start): (&&str, &&str)| {
        line == start || start.contains(" - ") && line.starts_with(start)
    };
    assert!(
        listed.len() == expected.len() && listed.iter().zip(&expected).all(fits),
        "{listed:#?}"
    );
}

fn each_processor_and_optimisation_gives_the_same_methods() {
    for processor in PROCESSORS {
        for options in ["-O2", "-Os -fstack-protector-all -Wl,-z,now", CFI] {
            println!("{processor} {options}");
            put(FAN, library(processor, options));
            assert_methods(
                "lab.fan.IFan",
                "1  int getSpeed()
                2  oneway void setSpeed(int arg1)
                3  void tune(boolean arg1, byte mode, float arg3, long arg4, String arg5)
                4  void unlock(byte[] arg1)
                5  ISession openSession()
                6  void many(int arg1, int arg2, int arg3, int arg4, int arg5, int arg6, int arg7, int arg8, int arg9)
                7  void setCurve(Curve curve) - the image does not show what is in lab.fan.Curve
                8  fill(...) - it has `out` or `inout` arguments
                9  swapped(...) - its proxy does not write just its arguments
                10  padded(...) - its proxy does not write just its arguments
                12  void setAddress(byte[6] arg1)
                1193046  void far()
                ?  either(...) - its proxy does not show one code
                ?  local(...) - its proxy does not show one code",
            );
            assert_methods(
                "lab.ILamp/default",
                "3  byHand(...) - its proxy was written by hand
                7  boolean light(int arg1, String arg2)",
            );
        }
    }
    let answer = introspect("--json lab.ILamp").exits(0).json();
    assert_eq!([&answer["file"], &answer["methods"][0]["arguments"]], [&json!(FAN), &Value::Null]);
    assert_eq!(introspect("--names lab.ILamp").exits(0).out, "light\n");

    // The name of a class does not prove its descriptor.
    run(&format!("sed -i s/lab.fan.IFan/lab.old.IFan/ root{FAN}")).exits(0);
    introspect("lab.fan.IFan").exits(2).says("no jar or library of the image has a proxy");
}

fn a_jar_gives_its_methods() {
    for level in [0, 9] {
        put_jar(&dex_file(), level);
        assert_methods(
            "lab.IBell",
            "1  int ring(long millis, @nullable String tune)
            3  swapped(...) - its proxy does not write just its arguments
            5  fill(...) - it has `out` or `inout` arguments
            8  removed(...) - the image has no proxy that shows its arguments
            300  oneway void mute(boolean on)
            ?  contradicted(...) - the image's copies disagree
            ?  either(...) - its proxy does not show one code",
        );
        assert_methods("lab.IShrunk", "2  void knock(int a, int b)");
    }
    make_ext4("root/system", "system.img");
    run("svcmgr introspect --root system.img lab.IBell").exits(0).says(JAR).says("ring(");
}

fn copies_that_disagree_are_refused() {
    const OLDER: &str = "/system/lib64/vndk-29/fan.so";
    put(FAN, library("aarch64", "-O2"));
    put(OLDER, library("x86_64", "-Os"));
    assert!(introspect("--names lab.fan.IFan").exits(0).out.contains("setSpeed"));
    for (change, refused) in [
        ("-DSPEED_CODE=20", &["setSpeed"][..]),
        ("-DgetSpeed=getNoise", &["getNoise", "getSpeed"]),
        ("-DSPEED_TYPE=long", &["setSpeed"]),
    ] {
        put(OLDER, library("aarch64", &format!("-O2 {change}")));
        let answer = introspect("--json lab.fan.IFan").exits(0).json();
        let names_both = |method: &&Value| {
            method["refusal"].as_str().is_some_and(|why| why.contains(FAN) && why.contains(OLDER))
        };
        let disputed =
            Vec::from_iter(answer["methods"].as_array().unwrap().iter().filter(names_both));
        assert_eq!(Vec::from_iter(disputed.iter().map(|it| &it["name"])), refused, "{answer:#}");
        assert_eq!(disputed[0]["code"].is_null(), !change.contains("TYPE"));
    }
}

fn what_is_not_read_is_named() {
    put("/vendor/lib/fan.so", library("armv7a", "-O2"));
    introspect("lab.fan.IFan")
        .exits(2)
        .says("/vendor/lib/fan.so has a proxy for lab.fan.IFan, but 32-bit");
    put(JAR, "");
    introspect("lab.IBell").exits(2).says(&format!("could not be read: {JAR} (it is empty)"));
    put(FAN, library("aarch64", "-O2"));
    put_jar(&vec![0; 65 << 20], 1);
    introspect("lab.fan.IFan")
        .exits(0)
        .says("larger than 64 MiB), so another copy may have been missed");
    run("svcmgr -d /dev/none introspect lab.IBell").exits(2).says("give --root IMAGE or --aidl");
}

fn a_search_that_ends_early_says_so() {
    put(FAN, library("aarch64", "-O2"));
    put("/system/framework/0", "");
    run("cd root/system/framework && seq 65536 | xargs touch").exits(0);
    introspect("lab.fan.IFan").exits(2).says("the search ends there, after 65536 files");
}

fn a_short_name_is_completed_from_the_manifests() {
    put("/vendor/build.prop", "");
    let hals = hal("", "IFan/left", "") + &hal("", "IFan/right", "");
    write(DEVICE_MANIFEST, manifest("device", &hals));
    for name in ["IFan", "IFan/left", "b.IFan"] {
        introspect(name).exits(2).says("did you mean a.b.IFan?");
    }
    introspect("a.b.IFan").exits(2).says("no jar or library of the image has a proxy");
    introspect("IBell").exits(2).says("not the whole name of an interface").says("/dev/none");
}

fn a_call_by_name_needs_no_aidl_file() {
    put(FAN, library("aarch64", "-O2"));
    // The daemon's image is the one that is read, unless another is named.
    let _daemon = daemon("--android 14 --root root");
    let _fan = service("14", "fan", "lab.fan.IFan", |call| {
        write(format!("./call{}", call.code), [&[call.flags as u8], &call.data.bytes[..]].concat());
        data().words(if call.code == 1 { &[0, 42] } else { &[0] })
    });
    let monitor = Running::start("svcmgr monitor fan").once_it_says("monitoring");
    let got =
        run("svcmgr call fan getSpeed").exits(0).says(&format!("getSpeed is code 1 in {FAN}"));
    assert_eq!(got.out, "42\n");
    monitor.await_line("<- fan getSpeed: 42 in ");

    let token = Client::new("14").token_for("lab.fan.IFan");
    let sent = |code: u32, words: &str| {
        let answer = run(&format!("svcmgr --json call --root root fan {words}")).exits(0).json();
        assert_eq!([&answer["code"], &answer["file"]], [&json!(code), &json!(FAN)]);
        until("it has come", || !read(format!("call{code}")).is_empty());
        let seen = std::fs::read(format!("call{code}")).unwrap();
        (seen[0] & 0x21, seen[1..].strip_prefix(&token.bytes[..]).unwrap().to_vec())
    };
    let tuning = data().i32(1).i32(-2).u32(0.5f32.to_bits()).u64(1 << 40).str("quiet");
    assert_eq!(sent(3, "tune true -2 0.5 1099511627776 quiet"), (0, tuning.bytes));
    assert_eq!(sent(2, "setSpeed 7"), (1, data().i32(7).bytes));
    assert_eq!(sent(4, "unlock 0x01ff"), (0x20, vec![2, 0, 0, 0, 1, 0xff, 0, 0]));

    run("svcmgr call fan swapped 1 2").exits(2).says("only by its code, which is 9").says(FAN);
    run("svcmgr call fan either true").exits(2).says("cannot be called by its name");
    assert!(["call9", "call11", "call40"].iter().all(|file| read(file).is_empty()));
    assert_eq!(run("SVCMGR_COMPLETE=1 svcmgr call fan").out.lines().count(), 8);

    write("./IFan.aidl", "package lab.fan; interface IFan { int fromTheFile(); }");
    run("svcmgr call --aidl . fan fromTheFile").exits(0).says("42");
    write("./IFan.aidl", "package other; interface IFan {}");
    run("svcmgr call --aidl . fan getSpeed").exits(0).says("42");
}
