//! `svcmgr why --log`, with no device. The lines are worded as AOSP's programs word them.

use black_box::process::*;
use serde_json::Value;

scenarios![
    each_cause_is_named_with_its_line: Shim,
    waits_are_grouped_under_what_explains_them: Shim,
    a_healthy_boot_shows_no_trouble: Shim,
    a_log_is_read_as_people_paste_it: Shim Zip,
    what_is_no_android_log_is_refused: Shim Zip,
    a_named_log_is_used_beside_our_daemon: Shim Clang,
    each_fatal_line_of_our_daemon_is_read: Shim,
    a_flood_is_bounded_and_stays_text: Shim,
];

const FAN: &str = "example.fan.IFan/default";
const PUMP: &str = "example.pump@1.1::IPump/default";
const NO_LIBRARY: &str = r#"CANNOT LINK EXECUTABLE "/vendor/bin/hw/example.fan-service": library "libspin.so" not found: needed by main executable"#;

fn logcat(second: u32, pid: u32, text: &str) -> String {
    format!(
        "01-02 03:{:02}:{:02}.000 {pid:5} {pid:5} W Tag     : {text}\n",
        second / 60,
        second % 60
    )
}

fn waits(name: &str, pid: u32, seconds: std::ops::Range<u32>) -> String {
    seconds
        .map(|second| {
            logcat(second, pid, &format!("Waited one second for {name} (is service started?)"))
        })
        .collect()
}

fn denial(permission: &str, about: &str, target: &str, class: &str) -> String {
    format!("avc:  denied  {{ {permission} }} for {about} scontext=u:r:hal_fan_default:s0 tcontext={target}:s0 tclass={class} permissive=0")
}

#[track_caller]
fn survey(log: &str, code: i32) -> Value {
    write("./log", log);
    run("svcmgr --json why --log log").exits(code).json()
}

fn each_cause_is_named_with_its_line() {
    let add =
        |target| denial("add", &format!("pid=650 uid=1000 name={FAN}"), target, "service_manager");
    let cases = [
        (FAN, "policy_error", "lint", "init: Unable to open SELinux policy".into()),
        (FAN, "vintf_error", "correct or remove /vendor/etc/vintf/manifest/a.xml", "getDeviceHalManifest: -22 VINTF parse error: Illformed file: /vendor/etc/vintf/manifest/a.xml: Not a valid XML".into()),
        (FAN, "no_interface", "interface aidl example.fan.IFan/default", format!("init: Control message: Could not find 'aidl/{FAN}' for ctl.interface_start from pid: 300 (/system/bin/servicemanager)")),
        (FAN, "no_program", "PRODUCT_PACKAGES", "init: Could not start service 'vendor.x' as part of class 'hal': Cannot find '/vendor/bin/hw/fand': No such file or directory".into()),
        (FAN, "no_transition", "init_daemon_domain(fand)", "init: Could not start service 'vendor.x' as part of class 'hal': File /vendor/bin/hw/fand(labeled \"u:object_r:vendor_file:s0\") has incorrect label or no domain transition from u:r:init:s0 to another SELinux domain defined.".into()),
        (FAN, "cannot_link", "install libspin.so", NO_LIBRARY.into()),
        (FAN, "binder_denied", "binder_use(hal_fan_default)", denial("call", "comm=\"fand\"", "u:r:servicemanager", "binder")),
        (FAN, "default_label", "hal_service_type", add("u:object_r:default_android_service")),
        (FAN, "add_denied", "allow hal_fan_default fan_service:service_manager add;", add("u:object_r:fan_service")),
        (FAN, "not_declared", "<fqname>IFan/default</fqname>", format!("Could not find {FAN} in the VINTF manifest. No alternative instances declared in VINTF.")),
        (FAN, "not_declared", "IFan/default", format!("refused add name={FAN} pid=650 uid=1000: a VINTF-stable service must be declared in a VINTF manifest")),
        (FAN, "exited", "tombstone", "init: Service 'vendor.fan-default' (pid 650) received signal 6".into()),
        (FAN, "find_denied", "find;", denial("find", &format!("pid=700 uid=1000 name={FAN}"), "u:object_r:fan_service", "service_manager")),
        (PUMP, "not_declared", "<fqname>@1.1::IPump/default</fqname>", format!("Service {PUMP} must be in VINTF manifest in order to register/get.")),
        (PUMP, "default_label", "hwservice_contexts: example.pump::IPump u:", denial("add", "interface=example.pump::IPump sid=u:r:x:s0 pid=650", "u:object_r:default_android_hwservice", "hwservice_manager")),
    ];
    for (name, cause, fix, line) in cases {
        let report = survey(
            &[waits(name, 700, 0..2), logcat(2, 650, &line), waits(name, 700, 2..9)].concat(),
            1,
        );
        let [found] = &report["causes"].as_array().unwrap()[..] else {
            panic!("{cause}: {report:#}")
        };
        assert!(
            found["cause"] == cause && found["fix"].to_string().contains(fix),
            "{cause}: {found:#}"
        );
        assert!(
            found["logged"]["line"] == 3
                && found["logged"]["text"].as_str().unwrap().ends_with(&line)
        );
        assert_eq!(found["explains"], serde_json::json!([name]));
        run(&format!("svcmgr why {name} --log log")).exits(1).says("log:3: ").says(fix);
    }
}

fn waits_are_grouped_under_what_explains_them() {
    let log = [
        logcat(0, 1, "init: ... started service 'vendor.x' has pid 650"),
        logcat(0, 1, "init: ... started service 'thermald' has pid 700"),
        logcat(0, 650, NO_LIBRARY),
        logcat(0, 1, "init: Service 'vendor.x' (pid 650) exited with status 1").repeat(4),
        waits(FAN, 700, 0..30),
        waits("thermal", 800, 0..30),
        waits("mystery", 900, 0..30),
    ];
    let report = survey(&log.concat(), 1);
    assert_eq!(report["causes"].as_array().unwrap().len(), 2, "{report:#}");
    assert_eq!(report["causes"][0]["explains"], serde_json::json!([FAN, "thermal"]));
    assert_eq!(report["unexplained"], serde_json::json!(["mystery"]));
    let answer = run("svcmgr why --log log").says("2. mystery is awaited in vain (30 times)");
    let lines = Vec::from_iter(answer.out.lines());
    assert!(lines[1].starts_with("1. /vendor/bin/hw/example.fan-service cannot be linked"));
    let on_a_terminal = run("svcmgr why --log log 2>&1").out;
    assert!(on_a_terminal.ends_with("says more about one service\n"), "{on_a_terminal}");
    // A program that cannot start is trouble before anyone waits for it.
    assert_eq!(survey(&log[2], 1)["causes"][0]["cause"], "cannot_link");
}

fn a_healthy_boot_shows_no_trouble() {
    let app = "avc:  denied  { find } for pid=9 uid=10100 name=netd scontext=u:r:untrusted_app:s0 tcontext=u:object_r:netd_service:s0 tclass=service_manager permissive=0";
    let log = [
        waits("short", 700, 0..2),
        waits("package_native", 701, 0..20),
        logcat(1, 1, "init: Could not start service 'tool' as part of class 'main': Cannot find '/vendor/bin/tool': No such file or directory"),
        logcat(1, 1, "init: Service 'once' (pid 600) exited with status 1"),
        logcat(1, 1, "init: Service 'bootanim' (pid 601) received signal 9").repeat(5),
        logcat(2, 300, "Could not find example.optional.IOptional/default in the VINTF manifest."),
        logcat(2, 300, &denial("add", "pid=650 uid=1000 name=a", "u:object_r:a", "service_manager").replace("permissive=0", "permissive=1")),
        logcat(30, 1, "init: processing action (sys.boot_completed=1) from (/system/etc/init/hw/init.rc:1)"),
        logcat(40, 300, app),
        logcat(41, 702, "Waiting for service 'late' on '/dev/binder'..."),
        logcat(41, 702, "Waiting for service 'late' on '/dev/binder' successful after waiting 100ms"),
    ];
    survey(&log.concat(), 0);
    run("svcmgr why --log log").says("no service is known to be in trouble");
    assert!(!run("svcmgr why --log log --all").says("netd").out.contains("fix:"));
    run("svcmgr why short --log log").exits(0).says("no trouble");
    run("svcmgr why netd --log log").exits(1).says("allow untrusted_app netd_service");
    // A wait that goes on to the log's end is trouble, boot or no boot.
    survey(&(log.concat() + &waits("stuck", 703, 42..50)), 1);
}

fn a_log_is_read_as_people_paste_it() {
    let wait = format!("Waited one second for {FAN} (is service started?)");
    let starts = [
        "01-02 03:04:05.000   650   650 F linker  : ",
        "01-02 03:04:05.000 F/linker  (  650): ",
        "F/linker  (  650): ",
        "2026-01-02 03:04:05.000   650-650   linker   pid-650   A  ",
        "<3>[   12.345678][  T650] linker: ",
        "\x1b[38;5;196m[   12.345678] \x1b[0m",
        "",
    ];
    let is_understood = |path: &str| {
        let report = run(&format!("svcmgr --json why --log {path}")).exits(1).json();
        let cause = &report["causes"][0];
        assert!(
            cause["cause"] == "cannot_link"
                && cause["logged"]["line"] == 3
                && cause["explains"][0] == FAN,
            "{report:#}"
        );
    };
    for start in starts {
        let text = format!(
            "ne that is cut\n{}\n{start}{NO_LIBRARY}\n{start}{wait}\n{start}Waited one s",
            "x".repeat(20_000)
        );
        let utf16 = |unit: fn(u16) -> [u8; 2]| {
            Vec::from_iter(
                format!("\u{feff}{}", text.replace('\n', "\r\n")).encode_utf16().flat_map(unit),
            )
        };
        for bytes in [
            text.clone().into_bytes(),
            text.replace('\n', "\r\r\n").into(),
            text.replace(' ', "\u{a0}").into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            write("logs/bugreport-x.txt", bytes);
            is_understood("logs/bugreport-x.txt");
        }
    }
    write("logs/version.txt", "2.0");
    run("gzip -c logs/bugreport-x.txt >log.gz; mkdir -p any/depth; cp log.gz any/depth/NAME")
        .exits(0);
    run("cp /bin/true any; zip -qr report logs; zip -qr any any").exits(0);
    let containers = ["logs", "report.zip", "log.gz", "any", "any.zip"];
    containers.into_iter().chain(["- <logs/bugreport-x.txt", "- <log.gz"]).for_each(is_understood);
    run("svcmgr why --log any").says("were skipped: any/true");
}

fn what_is_no_android_log_is_refused() {
    for text in [
        "",
        "Dear all,\nmy phone loops.\n",
        "[    0.000000] Linux version 6.1.0\n[    1.000000] systemd[1]: Started.\n",
    ] {
        write("./log", text);
        run("svcmgr why --log log").exits(2).says("no Android log");
    }
    run("svcmgr why --log /bin/true").exits(2).says("no Android log");
    run("gzip -c /bin/true | head -c 100 >cut; svcmgr why --log cut").exits(2).says("gzip");
    run("tar cf logs.tar log; svcmgr why --log logs.tar").exits(2).says("unpack it");
    run("zip -q a /bin/true; head -c 100 a.zip >cut; svcmgr why --log cut")
        .exits(2)
        .says("cut short");
    survey(&logcat(0, 1, "nothing of note"), 0);
}

fn a_named_log_is_used_beside_our_daemon() {
    crate::chain::write_phone();
    let _daemon = daemon("--root root");
    write("./log", logcat(0, 650, NO_LIBRARY) + &waits(FAN, 700, 0..1));
    run(&format!("svcmgr why {FAN} --log log")).exits(1).says("is missing").says("libspin.so");
    run("svcmgr why --log log").exits(1).says("libspin.so").says(&format!("so {FAN} is awaited"));
}

fn each_fatal_line_of_our_daemon_is_read() {
    let _first = daemon("");
    write("./bad", "(\n");
    write("./policy.cil", include_str!("../phone.cil"));
    for options in [
        "/absent",
        "/",
        "/dev/null",
        "",
        "--root /absent",
        "--rules bad",
        "--sepolicy bad",
        "--sepolicy policy.cil --service-contexts bad",
        "--selinux require",
    ] {
        let log = run(&format!("servicemanager {options} 2>&1")).out;
        let (_, fatal) = log.lines().last().unwrap().split_once(": ").unwrap();
        let report = survey(&log, 1);
        let causes = report["causes"].as_array().unwrap();
        let is_it =
            |cause: &Value| cause["text"] == format!("servicemanager could not serve: {fatal}");
        assert!(causes.iter().any(is_it), "{options}: {report:#}");
    }
}

fn a_flood_is_bounded_and_stays_text() {
    let flood = |names: u32, seconds: u32| {
        let wait =
            |second| (0..names).map(move |it| waits(&format!("name{it}"), 7, second..second + 1));
        String::from_iter((0..seconds).flat_map(wait))
    };
    write("./log", flood(20_000, 1));
    run("svcmgr why --log log").exits(2).says("15904 lines were passed over");
    let odd = waits("\u{202e}\u{7}\u{9b}", 7, 0..9);
    write("./log", odd + &flood(4000, 9));
    let answer = run("svcmgr why --log log").exits(1).says("more causes");
    assert!(answer.out.lines().count() <= 30);
    let all = run("svcmgr why --log log --all").says("4001. ").out;
    assert!(!all.contains(['\u{202e}', '\u{7}', '\u{9b}']));
}
