//! Each cause that `svcmgr why` and `svcmgr doctor` name, really produced. Those that need SELinux
//! are in `selinux.rs`.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::{respond, Client};
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw::{Binder, PING, STATUS_CODE};
use nix::sys::signal::Signal;
use serde_json::Value;
use std::os::unix::process::CommandExt;

scenarios![
    why_tells_a_services_life,
    why_names_who_is_asking,
    why_explains_the_uid_rules: Root,
    why_explains_vintf,
    why_reports_a_start_that_gave_nothing,
    doctor_tells_managers_apart,
    doctor_tells_nodes_apart,
    doctor_finds_a_closed_node: Root,
    doctor_finds_no_driver: OwnShim,
];

#[track_caller]
pub fn finding(name: &str, cause: &str) -> Value {
    let answer = run(&format!("svcmgr --json why {name}"));
    let json = answer.json();
    assert_eq!(answer.code, i32::from(json["found"] == false));
    let found = json["findings"].as_array().unwrap().iter().find(|it| it["cause"] == cause);
    found.unwrap_or_else(|| panic!("no {cause} in {json:#}")).clone()
}

#[track_caller]
fn assert_finding(name: &str, cause: &str, text: &str) {
    let found = finding(name, cause).to_string();
    assert!(found.contains(text), "no {text:?} in {found}");
}

fn why_tells_a_services_life() {
    let _daemon = daemon("");
    finding("media.player", "never_registered");
    let service = echo_service("media.player");
    let owner = format!("pid {}", service.pid());
    assert_finding("media.player", "registered", &owner);
    assert_finding("media.palyer", "near_miss", "did you mean media.player?");
    drop(service);
    let mut lazy = Client::new("16");
    until("it is gone", || lazy.list() == ["manager"]);
    assert_finding("media.player", "died", &owner);
    assert_eq!(
        [lazy.add("a", 0x10), lazy.watch_clients("a", 0x10, 0x50), lazy.unregister("a", 0x10)],
        [0; 3]
    );
    finding("a", "unregistered");
}

fn why_names_who_is_asking() {
    let _daemon = daemon("");
    let mut client = Client::new("16");
    assert!(!client.has("a") && !client.has("a") && client.listen("a", 0x50) == 0);
    assert_finding("a", "asked", "2 times");
    assert_finding("a", "waiting", &format!("pid {} (suite", std::process::id()));
}

fn why_explains_the_uid_rules() {
    let (_daemon, _service) = (daemon(""), echo_service("closed"));
    assert_ne!(Client::with_uid("16", 10_001).add("a", 0x10), 0);
    assert!(!Client::with_uid("16", 99_000).has("closed"));
    assert_finding("a", "add_denied", "below 10000");
    assert_finding("closed", "hidden_from_isolated", "uid 99000");
    let as_app = finish(shell("svcmgr --json why a").uid(10_001)).exits(1);
    as_app.says("not_found").says("no_details");
}

fn why_explains_vintf() {
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    write("root/system/etc/vintf/manifest.xml", "<manifest");
    let _daemon = daemon("--root root");
    assert_finding("a.b.IFoo/default", "declared", "vendor/etc/vintf/manifest.xml");
    assert_finding("a.b.IBar/x", "not_declared", "<fqname>IBar/x</fqname>");
    assert_finding("a.b.IBar/x", "vintf_error", "system/etc/vintf/manifest.xml:1");
}

fn why_reports_a_start_that_gave_nothing() {
    write_program("./start", "exit 3");
    let _daemon = daemon("--start-command ./start");
    run("svcmgr wait a --start --timeout 300ms").exits(1);
    until("the attempt ends", || {
        finding("a", "start_requested")["text"].to_string().contains("3)")
    });
}

#[track_caller]
fn diagnose(arguments: &str, diagnosis: &str) -> Value {
    let report = run(&format!("svcmgr --json {arguments} doctor"));
    let report = report.exits(i32::from(diagnosis != "healthy")).json();
    assert_eq!(report["diagnosis"], diagnosis, "{report:#}");
    assert_ne!(report["next"], "");
    report
}

fn doctor_tells_managers_apart() {
    until("an earlier manager has gone", || {
        run("svcmgr doctor").out.contains("no service manager")
    });
    assert_eq!(diagnose("", "no_manager")["next"], "servicemanager /dev/binder");
    let manager = daemon("--android 13");
    let report = diagnose("", "healthy");
    assert_eq!([&report["android"], &report["selinux"]], ["13", "off"]);
    manager.signal(Signal::SIGSTOP);
    diagnose("-t 300ms", "stuck_manager");
    let _foreign = fork(|| {
        let binder = Binder::open("/dev/hwbinder", 1 << 20);
        binder.become_manager(0);
        std::fs::write("ready", "").unwrap();
        respond(&binder, |call| {
            if call.code == PING {
                (0, data())
            } else {
                (STATUS_CODE, data().i32(-74))
            }
        })
    });
    until("it runs", || std::fs::exists("ready").unwrap());
    diagnose("-d /dev/hwbinder", "foreign_manager");
}

fn doctor_tells_nodes_apart() {
    for (device, diagnosis) in
        [("/dev/anbox-binder", "no_node"), ("/dev/null", "wrong_node"), ("/dev", "wrong_node")]
    {
        let report = diagnose(&format!("-d {device}"), diagnosis);
        assert!(report["nodes"].as_array().unwrap().contains(&"/dev/vndbinder".into()));
    }
    crate::startup::with_another_protocol(|| _ = diagnose("", "protocol_version"));
    let without_memory = || {
        black_box::sys::fake_syscall(libc::SYS_mmap, Some((1 << 20) - 8192), libc::ENOMEM);
        diagnose("", "device_failure");
    };
    fork(without_memory).join();
}

fn doctor_finds_a_closed_node() {
    run("touch closed; chmod 600 closed").exits(0);
    finish(shell("svcmgr -d closed doctor").uid(1000)).exits(1).says("mode 600").says("chmod 666");
}

fn doctor_finds_no_driver() {
    let hide = "mount -t tmpfs none /dev; mount -t tmpfs none /proc";
    let has_driver = std::fs::exists("/dev/binder").unwrap();
    let line = if has_driver {
        format!("unshare -m sh -c '{hide}; svcmgr doctor'")
    } else {
        "svcmgr doctor".into()
    };
    run(&line).exits(1).says("no Binder driver").says("binder-shim run");
}
