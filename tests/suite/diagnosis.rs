//! Each cause that `svcmgr why` names, really produced, and mended by the fix that it prints. Those
//! that need a policy are in `policy_files.rs`, and `rules.rs` has its own.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::{Client, VNDR};
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use nix::sys::signal::Signal;
use serde_json::Value;
use std::os::unix::process::CommandExt;

scenarios![
    why_tells_a_services_life,
    why_names_who_is_asking,
    why_explains_the_uid_rules: Root,
    why_explains_vintf,
    why_puts_a_void_manifest_first,
    why_reports_a_start_that_gave_nothing,
    why_knows_a_hidl_name_and_an_impossible_one,
    why_finds_a_client_of_another_format,
    why_looks_on_the_other_devices,
    why_knows_the_services_state: NewDriver,
    why_alone_lists_the_worst_first,
    why_names_no_process_of_another_namespace: Root Kernel,
    why_reads_files_and_logs_beside_another_daemon: Shim Rsbinder Libsepol,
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
pub fn fix(name: &str, cause: &str) -> String {
    let finding = finding(name, cause);
    finding["fix"].as_str().unwrap_or_else(|| panic!("no fix in {finding:#}")).into()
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
    let _daemon = daemon("");
    let _service = echo_service("closed");
    assert_ne!(Client::with_uid("16", 10_001).add("a", 0x10), 0);
    assert!(!Client::with_uid("16", 99_000).has("closed"));
    assert_finding("a", "add_denied", "below 10000");
    assert_finding("closed", "hidden_from_isolated", "uid 99000");
    let as_app = finish(shell("svcmgr --json why a").uid(10_001)).exits(1);
    as_app.says("not_found").says("no_details");
    let mut owner = Client::with_uid("16", 9999);
    assert_eq!(owner.add("a", 0x10), 0);

    assert_ne!(Client::with_uid("16", 1000).add("a", 0x10), 0);
    assert_finding("a", "add_denied", "or use its uid");
    assert_eq!(Client::with_uid("16", 9999).add("a", 0x10), 0);
    let local = owner.local(0x10);
    assert_eq!(owner.add_with("a", &local, false, 8), 0);
    assert!(!Client::with_uid("16", 99_000).has("a"));
    assert!(fix("a", "hidden_from_isolated").contains("allowIsolated"));
    assert_eq!(owner.add_with("a", &local, true, 8), 0);
    assert!(Client::with_uid("16", 99_000).has("a"));
    assert!(!run("svcmgr why a").out.contains("isolated"));
}

fn add_stable(client: &mut Client, name: &str) -> i32 {
    let binder = data().local(0x10).then(&client.release.stability(0x3f));
    client.add_with(name, &binder, false, 8)
}

fn why_explains_vintf() {
    let declared = hal("", "IFoo/default", "");
    write(DEVICE_MANIFEST, manifest("device", &declared));
    let first = daemon("--root root");
    assert_finding("a.b.IFoo/default", "declared", "vendor/etc/vintf/manifest.xml");
    assert_finding("a.b.IFoo/other", "near_miss", "a.b.IFoo/default? It is declared");
    let mut client = Client::new("16");
    assert_ne!(add_stable(&mut client, "a.b.IFoo/defualt"), 0);
    assert_eq!(fix("a.b.IFoo/defualt", "near_miss"), "use the name a.b.IFoo/default");
    assert!(finding("a.b.IFoo/defualt", "not_declared")["fix"].is_null());
    assert_ne!(add_stable(&mut client, "plain"), 0);
    assert!(fix("plain", "not_declared").ends_with("or do not make it VINTF-stable"));
    assert_eq!(client.add("plain", 0x20), 0);

    assert_ne!(add_stable(&mut client, "a.b.IBar/x/0"), 0);
    write(DEVICE_MANIFEST, manifest("device", &(declared + &fix("a.b.IBar/x/0", "not_declared"))));
    drop(first);
    let _second = daemon("--root root");
    assert_eq!(add_stable(&mut Client::new("16"), "a.b.IBar/x/0"), 0);
}

fn why_puts_a_void_manifest_first() {
    let name = "a.b.IFoo/default";
    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    write("root/vendor/etc/vintf/manifest/broken.xml", "<manifest");
    let _daemon = daemon("--root root");
    let mut client = Client::new("16");
    assert_ne!(add_stable(&mut client, name), 0);
    let answer = run(&format!("svcmgr why {name}")).exits(1);
    assert!(answer.out.lines().nth(1).unwrap().contains("broken.xml:1"));
    assert_eq!(answer.out.matches("fix:").count(), 1);
    std::fs::remove_file(fix(name, "vintf_error").strip_prefix("correct or remove ").unwrap())
        .unwrap();
    assert_eq!(add_stable(&mut client, name), 0);
}

fn why_reports_a_start_that_gave_nothing() {
    write_program("./start", "exit 3");
    let _daemon = daemon("--start-command ./start");
    run("svcmgr wait a --start --timeout 300ms").exits(1);
    until("the attempt ends", || {
        finding("a", "start_requested")["text"].to_string().contains("3)")
    });
}

fn why_knows_a_hidl_name_and_an_impossible_one() {
    let _daemon = daemon("--android 14 --root .");
    for name in ["example.gnss@2.1::IGnss/default", "example.gnss@2.1::IGnss", "a.b@1.0"] {
        let answer =
            run(&format!("svcmgr why {name}")).exits(1).says("hwservicemanager").says("lshal");
        assert!(!answer.out.contains("fix:"));
    }
    let answer = run("svcmgr why 'a.IFoo/<b>'").exits(1).says("fix: use 1 to 127 characters");
    assert!(!answer.out.contains("<hal"));
    let longest = format!("{:_<127}", "AZaz09-./");
    assert_eq!(Client::new("14").add(&longest, 0x10), 0);
    finding(&format!("{longest}_"), "invalid_name");
}

fn why_finds_a_client_of_another_format() {
    let pid = format!("pid {}", std::process::id());
    for (served, spoken) in [("11", "10"), ("10", "8"), ("10", "14")] {
        let first = daemon(&format!("--android {served}"));
        let mut client = Client::new(spoken);
        client.call("addService", data().str("a").then(&client.local(0x10)).words(&[0, 8]));
        assert_finding("a", "wrong_format", &pid);
        run("svcmgr doctor").exits(0).says(&pid).says("ApiLevel");
        run("svcmgr why").exits(1).says(&pid);
        let fix = fix("a", "wrong_format");
        drop(first);
        let _second = daemon(&fix[fix.find("--android").unwrap()..]);
        assert_eq!(Client::new(spoken).add("a", 0x10), 0, "{fix}");
    }
    let _daemon = daemon("--android 14");
    let mut vendor = Client::new("14");
    vendor.header = VNDR;
    vendor.call("checkService", data().str("a"));
    let fix = fix("a", "wrong_format");
    let _vendors = Running::start(fix.split_once(": ").unwrap().1).once_it_says("(vendor)");
}

fn why_looks_on_the_other_devices() {
    let _daemons = (daemon(""), daemon("--vendor /dev/vndbinder"));
    let _service = echo_service("-d /dev/vndbinder a.b.IFoo/default");
    run(&fix("a.b.IFoo/default", "other_device")).exits(0);
    assert!(!run("svcmgr why a.b.IFoo/default").out.contains("<hal"));
}

fn why_knows_the_services_state() {
    let _daemon = daemon("");
    let service = echo_service("a");
    service.signal(Signal::SIGSTOP);
    until("it has stopped", || read(format!("/proc/{}/stat", service.pid())).contains(") T"));
    run(&fix("a", "stopped")).exits(0);
    run("svcmgr ping a").exits(0);

    let mut deaf = Client::new("16");
    assert_eq!(deaf.add("deaf", 0x10), 0);
    run("svcmgr -t 500ms why deaf").exits(0).says("no answer");
    deaf.binder.ioctl(raw::FREEZE, data().words(&[service.pid().as_raw(), 1, 5000])).unwrap();
    finding("a", "frozen");
}

fn why_alone_lists_the_worst_first() {
    write(
        DEVICE_MANIFEST,
        manifest("device", &(hal("", "IAbsent/x", "") + &hal("", "ILazy/x", ""))),
    );
    let _daemon = daemon("--root root");
    write("root/vendor/etc/init/a.rc", "service a /a\n interface aidl a.b.ILazy/x\n disabled");
    let mut client = Client::new("16");
    drop(echo_service("died"));
    until("it is gone", || client.list() == ["manager"]);
    assert!(!client.has("asked") && client.listen("wanted", 0x50) == 0);
    assert_ne!(add_stable(&mut client, "refused.IName/x"), 0);
    let report = run("svcmgr --json why").exits(1).json();
    let services = report["services"].as_array().unwrap().iter();
    let lines = services.map(|it| format!("{} {}", it["trouble"], it["name"]).replace('"', ""));
    assert_eq!(
        Vec::from_iter(lines),
        [
            "awaited wanted",
            "denied refused.IName/x",
            "died died",
            "absent a.b.IAbsent/x",
            "asked asked"
        ]
    );
}

fn why_names_no_process_of_another_namespace() {
    let _daemon =
        Running::start("unshare -pf sh -c 'servicemanager & svcmgr wait manager; svcmgr serve a'")
            .once_it_says("serving a");
    let answer = run("svcmgr why a").exits(0).says("another pid namespace").says("(uid 0)");
    assert!(answer.out.contains("added it"));
    run("svcmgr doctor").says("another pid namespace");
    run("killall servicemanager svcmgr");
}

/// `rsb_hub` stands in for the stock daemon, which tells no more.
fn why_reads_files_and_logs_beside_another_daemon() {
    let _hub = Running::start("rsb_hub --insecure-allow-all");
    run("svcmgr wait manager").exits(0);
    crate::policy_files::write_image("");
    write("root/system/bin/player", "");
    write("root/system/build.prop", "init.svc.player=stopped");
    let player =
        "service player /system/bin/player\n seclabel u:r:hal:s0\n interface aidl media.player";
    write("root/system/etc/init/a.rc", format!("{player}\nservice activity /system/bin/gone"));
    let denial = |rest| {
        format!("E SELinux : avc:  denied  {rest} scontext=u:r:hal:s0 tcontext=u:object_r:mediaserver_service:s0 tclass=service_manager")
    };
    let log = [
        denial("{ add } for pid=7 uid=1000 name=media.player") + " permissive=0",
        denial("{ find } for service=media.player pid=7 uid=1000") + " permissive=1",
        "avc: denied { call } for scontext=u:r:hal:s0 tcontext=u:r:servicemanager:s0 tclass=binder"
            .into(),
        "W ServiceManager: Waited one second for activity (is service started?)".into(),
    ];
    write("./log", log.join("\r\n"));
    let name = "media.player --root root --log log";
    assert_eq!(fix(name, "init_service"), "start player");
    assert_finding(name, "binder_denied", "binder_use(hal)");
    assert_finding("activity --root root", "no_program", "/system/bin/gone");
    run("svcmgr why --root root --log - <log")
        .exits(1)
        .says("activity is awaited")
        .says("media.player is denied");
    assert!(!run(&format!("svcmgr why {name}")).out.contains("`find`"));
    crate::policy_files::apply(&fix(name, "add_denied"));
    run("svcmgr can hal add media.player --root root").exits(0);
    assert!(finding(name, "add_denied")["fix"].is_null());
    run("svcmgr why a --log absent").exits(2).says("absent");
}
