//! `svcmgr dump` and `svcmgr cmd`. `make test-android` compares them with Android's own programs.

use crate::cli::json;
use black_box::client::Client;
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw::{self, Incoming};
use black_box::selinux::{load_policy, set_enforcing};
use black_box::services::{next_call, server, service};
use black_box::sys;
use serde_json::json;
use std::io::Write;

scenarios![
    dump_does_what_dumpsys_does,
    dump_lists_and_tells_of_services,
    a_file_gets_the_bytes_of_a_dump,
    a_lazy_service_is_started_when_asked,
    cmd_does_what_androids_does,
    cmd_opens_only_named_files_during_its_call,
    cmd_asks_selinux_about_a_file: Selinux,
];

fn dump_does_what_dumpsys_does() {
    let _daemon = daemon("");
    let plain = echo_service("plain");
    let _urgent = echo_service("--priority critical urgent");
    let mut proto = Client::new("16");
    let handle = proto.get("urgent");
    assert_eq!(proto.add_with("proto", &proto.remote(handle), false, 8 | 16), 0);
    assert_eq!(
        run("svcmgr dump plain -x y").exits(0).out,
        "plain: echoed 0 calls\narguments: [\"-x\", \"y\"]\n"
    );
    let all =
        run("svcmgr dump --skip urgent").exits(0).says("DUMP OF SERVICE plain:").says("[\"-a\"]");
    assert!(!all.out.contains("DUMP OF SERVICE urgent"));
    let critical =
        run("svcmgr dump --priority critical").exits(0).says("\"--dump-priority\", \"CRITICAL\"");
    assert!(!critical.out.contains("plain"));
    assert!(!run("svcmgr dump --proto").exits(0).says("\"--proto\"").out.contains("plain"));
    assert_eq!(run("svcmgr dump --pid plain").exits(0).out, format!("{}\n", plain.pid()));
    run("svcmgr dump manager").exits(0).says("urgent");
    assert!(json("dump plain", 0).to_string().contains("echoed"));
}

fn dump_lists_and_tells_of_services() {
    let _daemon = daemon("");
    let plain = echo_service("plain");
    let _urgent = echo_service("--priority critical urgent");
    let all = "Currently running services:\n  manager\n  plain\n  urgent\n";
    assert_eq!([run("svcmgr dump -l").exits(0).out, run("svcmgr cmd -l").exits(0).out], [all; 2]);
    assert_eq!(json("dump -l --priority CRITICAL", 0), json!(["urgent"]));
    run("svcmgr dump --skip manager plain")
        .exits(0)
        .says("  manager (skipped)\n  plain (skipped)\n");
    let both = format!("Service host process PID: {}\nStability: system stability\n", plain.pid());
    assert_eq!(run("svcmgr dump --stability --pid plain").exits(0).out, both);
    run("svcmgr dump --pid --stability --dump plain")
        .exits(0)
        .says(&format!("{both}plain: echoed"));
    assert_eq!(json("dump --stability plain", 0)["stability"], "system");
}

fn a_file_gets_the_bytes_of_a_dump() {
    const BYTES: &[u8] = b"\x08\x96\x01\x1b\r\xff\0";
    let _daemon = daemon("");
    let _blob = service("16", "blob", "x", |call| {
        sys::adopt(call.data.objects()[0].1 as i32).write_all(BYTES).unwrap();
        data()
    });
    for words in ["blob --proto", "--proto blob", "blob"] {
        run(&format!("svcmgr dump {words} >got")).exits(0);
        assert_eq!(std::fs::read("got").unwrap(), BYTES, "{words}");
        assert_eq!(json(&format!("dump {words}"), 0)["hex"], "0896011b0dff00");
    }
}

fn a_lazy_service_is_started_when_asked() {
    write_program("./start", r#"exec svcmgr serve "$1" >/dev/null"#);
    let _daemon = daemon("--start-command ./start");
    run("svcmgr call a 1").exits(1).says("if it is lazy, --start starts it");
    run("svcmgr dump b").exits(1).says("if it is lazy, --start starts it");
    run("svcmgr cmd c").exits(1).says("if it is lazy, -w starts it");
    // A name that is close to another may well be right.
    let _left = echo_service("a.IFan/1");
    run("svcmgr call a.IFan/2 1").exits(1).says("did you mean a.IFan/1?").says("--start starts it");
    run("svcmgr -t 1m call --start a 1").exits(0);
    run("svcmgr -t 1m dump --start b").exits(0).says("b: echoed");
    run("svcmgr cmd -w c").exits(2).says("UNKNOWN_TRANSACTION");
}

/// Reads what libbinder's `BBinder::onTransact` reads, and prints a file. The first word is the mode.
/// The second is the file, or after `@` a file that names it. With `late` it first returns from the call.
fn run_command(server: &mut Client, call: &Incoming) {
    assert_eq!(call.code, u32::from_be_bytes(*b"_CMD"));
    let objects = Vec::from_iter(call.data.objects().into_iter().map(|(_, value)| value as u32));
    let &[input, out, errors, shell, receiver] = &objects[..] else { panic!("{objects:?}") };
    let [_input, mut out, _errors] = [input, out, errors].map(|fd| sys::adopt(fd as i32));
    let mut cursor = call.data.cursor();
    cursor.take(3 * 24);
    let words = cursor.strs();
    let path = words[1].strip_prefix('@').map_or(words[1].clone(), read);
    let request = server.token_for("com.android.internal.os.IShellCallback");
    let request = request.str(&path).str("u:r:system_server:s0").str(&words[0]);
    let reply =
        |server: &Client| server.binder.talk(&raw::transaction(raw::BC_REPLY, 0, 0, 0, &data()));
    let mut open = |server: &mut Client| {
        let opened = server.transact(shell, 1, raw::ACCEPT_FDS, &request).data();
        let [(_, file)] = opened.objects()[..] else { return -1 };
        assert_eq!(opened.bytes[..12], data().words(&[0, 1, 0]).bytes);
        write!(out, "{} {words:?}", read(format!("/proc/self/fd/{file}"))).unwrap();
        3
    };
    let is_late = words.last().unwrap() == "late";
    if is_late {
        reply(server);
        // The reply has to reach the caller's thread first.
        until("the file is refused", || open(server) == -1);
    }
    let result = server.token_for("com.android.internal.os.IResultReceiver").i32(open(server));
    server.transact(receiver, 1, raw::ONE_WAY, &result);
    if !is_late {
        reply(server);
    }
}

fn copier() -> Forked {
    write("./input", "content");
    server("14", "copier", |mut server| loop {
        let call = next_call(&server);
        run_command(&mut server, &call);
    })
}

fn cmd_does_what_androids_does() {
    let _running = (daemon("--android 14"), copier());
    assert_eq!(
        run("svcmgr cmd copier r input --json -t").exits(3).out,
        r#"content ["r", "input", "--json", "-t"]"#
    );
    run("svcmgr cmd copier w new && exit 9; svcmgr cmd copier w input").exits(3);
    assert!(std::fs::exists("new").unwrap() && read("input").is_empty());
    run("svcmgr cmd copier r absent").exits(255).says("cannot open absent");
    run("svcmgr cmd nobody").exits(1).says("not found");
    let _echo = echo_service("echo");
    run("svcmgr cmd echo").exits(2).says("UNKNOWN_TRANSACTION");
}

fn cmd_opens_only_named_files_during_its_call() {
    let _running = (daemon("--android 14"), copier());
    let absolute = std::path::absolute("input").unwrap().display().to_string();
    for (mode, file) in [("r", "input"), ("w", &absolute), ("w+", "new")] {
        write("./wanted", file);
        let refusal =
            format!("cannot open {file} for the service: the command line does not name it");
        run(&format!("svcmgr cmd copier {mode} @wanted")).exits(255).says(&refusal);
    }
    assert!(read("input") == "content" && !std::fs::exists("new").unwrap());
    write("./wanted", &absolute);
    run("svcmgr cmd copier r @wanted --file=./input").exits(3).says("content");
    run("svcmgr cmd copier r input late").exits(255).says("its call has already returned");
}

fn cmd_asks_selinux_about_a_file() {
    load_policy("base");
    set_enforcing(true);
    let _running = (daemon("--android 14 --selinux off"), copier());
    load_policy("files");
    run("svcmgr cmd copier r input").exits(3).says("content");
    for file in ["input", "new"] {
        let refused = run(&format!("svcmgr cmd copier w {file}")).exits(255);
        refused.says("SELinux does not let u:r:system_server:s0 write u:object_r:unlabeled:s0");
    }
    assert!(read("input") == "content" && !std::fs::exists("new").unwrap());
    set_enforcing(false);
    run("svcmgr cmd copier w input").exits(3);
    load_policy("base");
    set_enforcing(true);
}
