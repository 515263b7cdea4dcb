//! Each fault that `svcmgr doctor` names, really produced, and mended by the step that it prints.

use crate::vintf::{manifest, DEVICE_MANIFEST};
use black_box::client::respond;
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw::{Binder, PING, STATUS_CODE};
use nix::sys::signal::Signal;
use serde_json::Value;
use std::os::unix::process::CommandExt;

scenarios![
    it_starts_the_right_manager,
    it_tells_managers_apart,
    it_tells_nodes_apart,
    it_names_a_void_manifest,
    it_finds_what_closes_a_node: Root Kernel,
    it_finds_the_way_to_a_hidden_driver: Root Kernel,
    it_finds_no_driver: OwnShim,
];

#[track_caller]
fn diagnose(arguments: &str, diagnosis: &str) -> Value {
    let report = run(&format!("svcmgr --json {arguments} doctor"));
    let report = report.exits(i32::from(diagnosis != "healthy")).json();
    assert_eq!(report["diagnosis"], diagnosis, "{report:#}");
    assert_ne!(report["next"], "");
    report
}

#[track_caller]
fn next(arguments: &str, diagnosis: &str) -> String {
    diagnose(arguments, diagnosis)["next"].as_str().unwrap().into()
}

fn it_starts_the_right_manager() {
    for (device, partition) in [("-d /dev/binder", "system"), ("-d /dev/vndbinder", "vendor")] {
        until("an earlier manager has gone", || {
            run(&format!("svcmgr {device} doctor")).out.contains("no service manager")
        });
        let _manager = Running::start(&next(device, "no_manager")).once_it_says("serving");
        assert_eq!(diagnose(device, "healthy")["partition"], partition);
        run(&next(device, "healthy")).exits(0);
    }
    assert!(next("-d /dev/hwbinder", "no_manager").starts_with("hwservicemanager"));
}

fn it_tells_managers_apart() {
    let manager = daemon("--android 13");
    for arguments in ["", "--android 16"] {
        let report = diagnose(arguments, "healthy");
        assert_eq!([&report["android"], &report["selinux"]], ["13", "off"]);
    }
    manager.signal(Signal::SIGSTOP);
    run(&next("-t 300ms", "stuck_manager")).exits(0);
    diagnose("", "healthy");
    let _foreign = fork(|| {
        let binder = Binder::open("/dev/hwbinder", 1 << 20);
        binder.become_manager(0);
        std::fs::write("ready", "").unwrap();
        respond(&binder, |call| match call.code {
            PING => (0, data()),
            _ => (STATUS_CODE, data().i32(-74)),
        })
    });
    until("it runs", || std::fs::exists("ready").unwrap());
    assert_eq!(next("-d /dev/hwbinder", "foreign_manager"), "lshal");
}

fn it_tells_nodes_apart() {
    let _managers = (daemon(""), daemon("--vendor /dev/vndbinder"));
    for (device, diagnosis, partition) in [
        ("/dev/anbox-binder", "no_node", "system"),
        ("/dev/anbox-vndbinder", "no_node", "vendor"),
        ("/dev/null", "wrong_node", "system"),
        ("/dev", "wrong_node", "system"),
    ] {
        run(&next(&format!("-d {device}"), diagnosis)).exits(0).says(partition);
    }
    crate::startup::with_another_protocol(|| _ = diagnose("", "protocol_version"));
    let without_memory = || {
        black_box::sys::fake_syscall(libc::SYS_mmap, Some((1 << 20) - 8192), libc::ENOMEM);
        diagnose("", "device_failure");
    };
    fork(without_memory).join();
}

fn it_names_a_void_manifest() {
    write(DEVICE_MANIFEST, manifest("device", ""));
    write("root/vendor/etc/vintf/manifest/broken.xml", "<manifest");
    let _daemon = daemon("--root root");
    std::fs::remove_file(next("", "void_manifest").strip_prefix("correct or remove ").unwrap())
        .unwrap();
    diagnose("", "healthy");
}

fn it_finds_what_closes_a_node() {
    let _daemon = daemon("");
    let as_user = || finish(shell("svcmgr --json -d \"$PWD/a b/binder\" doctor").uid(1000));
    run("mkdir 'a b' && mount -t tmpfs none 'a b' && cp -a /dev/binder 'a b'").exits(0);
    for damage in ["chmod 600 'a b/binder'", "chmod 700 'a b'", "mount -o remount,nodev 'a b'"] {
        run(damage).exits(0);
        let report = as_user().exits(1).json();
        assert_eq!(report["diagnosis"], "permission");
        run(report["next"].as_str().unwrap()).exits(0);
        as_user().exits(0);
    }
    run("umount 'a b'; touch closed; chmod 600 closed").exits(0);
    finish(shell("svcmgr -d closed doctor").uid(1000)).exits(1).says("not a Binder device");
}

fn it_finds_the_way_to_a_hidden_driver() {
    let follow = r#"eval "$(svcmgr doctor | sed -n "s/^next //p")""#;
    let line = format!("unshare -m sh -c 'mount -t tmpfs none /dev; {follow}; svcmgr doctor'");
    run(&line).says("/dev/binder can be opened");
}

fn it_finds_no_driver() {
    let hide = "mount -t tmpfs none /dev; mount -t tmpfs none /proc";
    if std::fs::exists("/dev/binder").unwrap() {
        run(&format!("unshare -m sh -c '{hide}; svcmgr doctor'")).exits(1).says("no Binder driver");
        return;
    }
    let line = format!("echo 'svcmgr doctor' | {}", next("", "no_driver"));
    finish(shell(&line).env("SHELL", "/bin/sh")).says("/dev/binder can be opened");
}
