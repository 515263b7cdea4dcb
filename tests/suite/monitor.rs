//! `svcmgr monitor`, and the names that `--trace` gives.

use black_box::client::Client;
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use nix::sys::signal::Signal;
use serde_json::{json, Value};

scenarios![
    calls_are_shown_by_name_and_decoded: Shim,
    a_slow_or_killed_monitor_holds_up_no_call: Shim,
    a_monitor_keeps_no_lazy_service_alive: Shim,
    on_a_kernel_it_asks_for_the_shim: Kernel,
    trace_never_gives_a_wrong_name: OwnShim Rsbinder,
];

fn monitor(options: &str) -> Running {
    Running::start(&format!("svcmgr monitor {options}")).once_it_says("monitoring")
}

fn events(monitor: &Running) -> Vec<Value> {
    monitor.log().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

fn calls_are_shown_by_name_and_decoded() {
    write(
        "aidl/IEcho.aidl",
        "package svcmgr; interface IEcho { void first(); String greet(String who); }",
    );
    // A monitor may come before the daemon, or after a service.
    let first = monitor("--json --aidl aidl");
    for release in ["10", "14", "16"] {
        let _daemon = daemon(&format!("--android {release}"));
        let _early = echo_service("early");
        let as_text = monitor("ear --aidl aidl");
        let plain = monitor("late");
        let _late = echo_service("late");
        let mut client = Client::new(release);
        let before = events(&first).len();
        for name in ["late", "early"] {
            let handle = client.get(name);
            client
                .transact(handle, 2, 0, &client.token_for("svcmgr.IEcho").str("w\u{1b}orld"))
                .data();
        }
        as_text.await_line("<- early greet: \"w\\u001borld\" in ");
        let me = format!("suite[{}] -> ", std::process::id());
        assert!(
            as_text.log().contains(&format!("{me}early greet(who: \"w\\u001borld\")"))
                && !as_text.log().contains("late")
        );
        plain.await_line("<- late code 2: ok in ");
        assert!(
            plain.log().contains("-> manager addService(name: \"late\")"),
            "{release}: {}",
            plain.log()
        );
        assert!(!client.has("later"));
        plain.await_line("<- manager checkService: not found in ");
        assert_eq!(plain.log().matches("checkService: ok in ").count(), 1, "{}", plain.log());

        let is_reply = |it: &Value| it["event"] == "reply" && it["service"] == "early";
        until("the reply is shown", || events(&first)[before..].iter().any(is_reply));
        let reply = events(&first).into_iter().rfind(is_reply).unwrap();
        let seen = ["pid", "interface", "method", "arguments", "status", "result"]
            .map(|key| reply[key].clone());
        assert_eq!(
            json!(seen),
            json!([std::process::id(), "svcmgr.IEcho", "greet", { "who": "w\u{1b}orld" }, "ok", "w\u{1b}orld"])
        );
        assert!(reply["duration_us"].is_number());
    }
}

fn a_slow_or_killed_monitor_holds_up_no_call() {
    const CALLS: u64 = 3000;
    let _daemon = daemon("");
    let [slow, killed] = [(); 2].map(|()| monitor("--json"));
    let mut client = Client::new("16");
    slow.signal(Signal::SIGSTOP);
    until("it has stopped", || read(format!("/proc/{}/stat", slow.pid())).contains(") T"));
    drop(killed);
    let large = data().raw(&[0; 8000]);
    (0..CALLS).for_each(|_| _ = client.transact(0, raw::PING, 0, &large).data());
    slow.signal(Signal::SIGCONT);
    slow.await_line("\"missed\"");
    let events = events(&slow);
    let missed: u64 = events.iter().filter_map(|it| it["count"].as_u64()).sum();
    let shown = events.iter().filter(|it| it["pid"] == std::process::id()).count() as u64;
    // A reply whose call was missed is not shown.
    assert!(
        missed > 0 && (2 * CALLS - 1..=2 * CALLS).contains(&(shown + missed)),
        "{shown} and {missed}"
    );
}

fn a_monitor_keeps_no_lazy_service_alive() {
    let _daemon = daemon("");
    let mut lazy = Client::new("16");
    assert_eq!([lazy.add("lazy", 0x10), lazy.watch_clients("lazy", 0x10, 0x50)], [0; 2]);
    let _monitor = monitor("");
    assert_eq!(lazy.unregister("lazy", 0x10), 0);
}

fn on_a_kernel_it_asks_for_the_shim() {
    run("svcmgr monitor").exits(2).says("needs the shim");
}

fn trace_never_gives_a_wrong_name() {
    let traced = |daemon: &str| {
        let script =
            format!("{daemon} & svcmgr wait manager; svcmgr --android 14 check demo; kill $!");
        run(&format!("binder-shim run --trace sh -c '{script}'")).err
    };
    let ours = traced("servicemanager --android 14");
    assert!(ours.contains("checkService(demo)") && !ours.contains("getService2"), "{ours}");
    let other = traced("rsb_hub --insecure-allow-all");
    assert!(other.contains("code 2 (demo)") && !other.contains("Service("), "{other}");
}
