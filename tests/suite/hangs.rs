//! What `svcmgr` reads in the driver's own state: who is blocked on whom, and who holds a service.

use black_box::client::Client;
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use black_box::services::{next_call, server};
use serde_json::{json, Value};

scenarios![
    a_deadlock_is_named_with_both_its_processes,
    a_chain_is_followed_to_its_end,
    a_server_without_a_pool_is_told_so,
    holders_and_threads_are_listed,
    without_root_it_says_so: Kernel,
];

fn stay() {
    loop {
        std::thread::park();
    }
}

/// Takes a call with its only thread. Once `other` has taken one too, it calls that with code 0x21.
fn relay(name: &str, other: &str, is_at_once: bool) -> Forked {
    server("16", name, |mut server| {
        next_call(&server);
        write(format!("./{name}"), "");
        until("the other is busy", || is_at_once || std::fs::exists(other).unwrap());
        let other = server.get(other);
        server.transact(other, 0x21, 0, &data());
    })
}

fn caller(name: &str) -> Running {
    Running::start(&format!("svcmgr -t 1h call --raw {name} 17"))
}

/// Once it has a finding with this cause.
fn why(name: &str, cause: &str) -> String {
    let mut findings = Vec::new();
    until(cause, || {
        let answer = run(&format!("svcmgr --json -t 300ms why {name}")).json();
        findings = answer["findings"].as_array().unwrap().clone();
        findings.iter().any(|finding| finding["cause"] == cause)
    });
    Value::from(findings).to_string()
}

#[track_caller]
fn assert_says(findings: &str, text: &str) {
    assert!(findings.contains(text), "no {text:?} in {findings}");
}

fn a_deadlock_is_named_with_both_its_processes() {
    let _daemon = daemon("");
    let servers = [relay("a", "b", false), relay("b", "a", false)];
    let callers = [caller("a"), caller("b")];
    until("both are busy", || run("test -f a -a -f b").code == 0);
    let findings = why("a", "deadlock");
    let [a, b] = [0, 1].map(|it| servers[it].0);
    assert_says(
        &findings,
        &format!("the thread pool of suite (pid {a}) is exhausted: its only thread is busy"),
    );
    for (own, other, caller) in [(a, b, &callers[0]), (b, a, &callers[1])] {
        let serves = format!(
            "thread {own} of suite (pid {own}) serves code 17 for svcmgr (pid {})",
            caller.pid()
        );
        let waits =
            format!("waits for code 33, which is still in the queue of suite (pid {other})");
        assert_says(&findings, &format!("{serves}, and {waits}"));
    }
    run("svcmgr dump --thread a").exits(0).says("Threads in use: 1/1");
}

fn a_chain_is_followed_to_its_end() {
    let _daemon = daemon("");
    let last = server("16", "last", |server| {
        next_call(&server);
        write("./last", "");
        stay()
    });
    let _first = relay("first", "last", true);
    let _caller = caller("first");
    until("the last is busy", || std::fs::exists("last").unwrap());
    let findings = why("first", "held_up");
    let pid = last.0;
    assert_says(
        &findings,
        &format!("waits for code 33, which thread {pid} of suite (pid {pid}) serves"),
    );
    assert_says(&findings, "and is held up by something other than Binder");
    assert_says(&findings, &format!("debuggerd -b {pid}"));
    assert!(!findings.contains("deadlock"), "{findings}");
}

fn a_server_without_a_pool_is_told_so() {
    let _daemon = daemon("");
    let _idle = server("16", "idle", |server| {
        server.binder.ioctl(raw::THREAD_EXIT, data().i32(0)).unwrap();
        stay()
    });
    assert_says(&why("idle", "no_free_thread"), "joinThreadPool");
}

fn holders_and_threads_are_listed() {
    let daemon = daemon("");
    let _services = [echo_service("a"), echo_service("b")];
    let holders =
        |name| run(&format!("svcmgr --json info {name}")).exits(0).json()["holders"].take();
    let mut client = Client::new("16");
    let handle = client.get("a");
    let own = std::process::id();
    let manager = json!({"pid": daemon.pid().as_raw(), "process": "servicemanager"});
    let mut both = [json!({"pid": own, "process": "suite"}), manager.clone()];
    both.sort_by_key(|holder| holder["pid"].as_i64());
    assert_eq!([holders("a"), holders("b")], [json!(both), json!([manager])]);
    run("svcmgr info a").says(&format!("suite (pid {own})"));
    let clients = format!("Client PIDs: {}, {}\n", both[0]["pid"], both[1]["pid"]);
    assert_eq!(run("svcmgr dump --clients a").exits(0).out, clients);
    client.release(handle);
    assert_eq!(holders("a"), json!([manager]));
    until("the daemon is idle", || {
        run("svcmgr dump --thread manager").out == "Threads in use: 0/1\n"
    });
    assert!(!run("svcmgr why a").exits(0).out.contains("thread"));
}

fn without_root_it_says_so() {
    let _daemon = daemon("");
    let _hung = server("16", "hung", |_server| stay());
    for command in ["why", "info", "dump --clients", "dump --thread"] {
        let mut as_user = shell(&format!("svcmgr -t 300ms {command} hung"));
        finish(std::os::unix::process::CommandExt::uid(&mut as_user, 1000)).says("root is needed");
    }
}
