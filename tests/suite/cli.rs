//! `svcmgr`, command by command. `why` is in `diagnosis.rs`, and the larger ones in their own files.

use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::{respond, Client, Reply, AIDL, LEGACY};
use black_box::parcel::data;
use black_box::process::*;
use black_box::raw;
use black_box::services::{server, service};
use black_box::sys;
use nix::sys::signal::Signal;
use serde_json::{json, Value};
use std::io::Read;

scenarios![
    completions_offer_services_and_methods: Shim,
    it_finds_every_releases_dialect,
    it_finds_the_dialect_by_probing_alone,
    an_apps_lookups_leave_no_denial: Root,
    list_shows_and_filters,
    check_info_and_ping,
    a_hung_service_hangs_no_command,
    looking_starts_no_lazy_service,
    a_process_has_its_whole_name,
    a_renamed_process_has_its_programs_name,
    a_short_name_is_completed_in_a_hint,
    call_sends_every_type,
    call_uses_the_token_of_the_services_own_release,
    call_decodes_replies,
    call_takes_any_word_after_s16,
    a_narrow_list_keeps_its_pids: Shim Script,
    wait_and_watch,
    stats_counts,
    label_and_declared_work_offline,
    a_services_text_stays_text,
    output_suits_terminals_and_pipes,
    help_completions_and_manuals,
    every_argument_has_help: Shim,
    image_and_root_are_one_option,
];

pub fn json(arguments: &str, code: i32) -> Value {
    run(&format!("svcmgr --json {arguments}")).exits(code).json()
}

fn it_finds_every_releases_dialect() {
    for release in LEGACY.into_iter().chain(AIDL) {
        let daemon = daemon(&format!("--android {}", release.0));
        let _service = echo_service("a");
        assert_eq!(json("call a 1 i32 7 --reply i32", 0)["values"], json!([7]), "{release:?}");
        assert_eq!(json("list", 0)[0]["interface"], "svcmgr.IEcho");
        assert_eq!(daemon.log().lines().count(), 1, "its probes are harmless");
    }
}

/// A relay on another device hides the daemon's own transaction, which leaves it like a stock one.
fn it_finds_the_dialect_by_probing_alone() {
    let same_wire = [("6", "8"), ("12l", "12"), ("15", "14"), ("17", "16")];
    let distinct = ["9", "10", "11", "13", "15-qpr1", "15-qpr2"].map(|release| (release, release));
    for (release, expected) in same_wire.into_iter().chain(distinct) {
        let _daemon = daemon(&format!("--android {release}"));
        let _service = echo_service("a");
        let _relay = fork(|| {
            let mut inner = Client::new(release);
            let outer = raw::Binder::open("/dev/vndbinder", 1 << 20);
            outer.become_manager(0);
            write("./ready", "");
            respond(&outer, |call| {
                let is_hidden = call.code == u32::from_be_bytes(*b"_SMI");
                match inner.transact(0, if is_hidden { 999 } else { call.code }, 0, &call.data) {
                    Reply::Status(status) => (raw::STATUS_CODE, data().i32(status)),
                    reply => (0, data().raw(&reply.data().bytes)),
                }
            })
        });
        until("the relay runs", || std::fs::remove_file("ready").is_ok());
        let report = json("-d /dev/vndbinder doctor", 0);
        assert_eq!((&report["android"], &report["our_daemon"]), (&json!(expected), &json!(false)));
        assert!(run("svcmgr -d /dev/vndbinder list --names").exits(0).out.starts_with("a\n"));
    }
}

fn an_apps_lookups_leave_no_denial() {
    let daemon = daemon("--android 14");
    let _service = echo_service("a");
    let mut as_app = shell("svcmgr check a && svcmgr wait a && svcmgr ping a && svcmgr call a 1");
    finish(std::os::unix::process::CommandExt::uid(&mut as_app, 10_001)).exits(0);
    assert_eq!(daemon.log().lines().count(), 1);
}

fn list_shows_and_filters() {
    let _daemon = daemon("");
    let media = echo_service("media.a media.b");
    let _urgent = echo_service("--priority critical --allow-isolated urgent");
    let entry = &json("list media.a", 0)[0];
    assert_eq!(
        (&entry["pid"], &entry["process"]),
        (&json!(media.pid().as_raw()), &json!("svcmgr"))
    );
    assert_eq!(entry["uid"], nix::unistd::geteuid().as_raw());
    assert_eq!(run("svcmgr list --names 'media.*'").exits(0).out, "media.a\nmedia.b\n");
    assert_eq!(run("svcmgr list --names --priority critical").exits(0).out, "urgent\n");
    run("svcmgr list").exits(0).says("NAME").says("svcmgr.IEcho").says("isolated");
    assert_eq!(json("list nothing", 1), json!([]));
}

fn check_info_and_ping() {
    run("svcmgr -d /dev/none check a").exits(2).says("does not exist");
    assert!(json("-d /dev/none check a", 2)["error"].is_string());
    let _daemon = daemon("");
    let service = echo_service("a");
    assert_eq!(run("svcmgr check a").exits(0).out, "a: found\n");
    assert_eq!(json("check b", 1)["found"], false);
    assert_eq!(json("info a", 0)["pid"], service.pid().as_raw());
    run("svcmgr info a").exits(0).says("svcmgr.IEcho");
    assert_eq!(json("ping -c 3 a", 0)["times_us"].as_array().unwrap().len(), 3);
    for command in ["info b", "ping b", "dump b", "call b 1"] {
        run(&format!("svcmgr {command}")).exits(1).says("not found");
    }
    run("svcmgr -t soon check a").exits(2).says("soon");
}

fn a_hung_service_hangs_no_command() {
    let _daemon = daemon("");
    let _healthy = echo_service("healthy");
    let mut hung = Client::new("16");
    (0..300).for_each(|index| assert_eq!(hung.add(&format!("hung{index}"), 16 + 16 * index), 0));
    // One after another, these would outlast the scenario's time limit.
    let listing = json("list", 0);
    let count =
        |state| listing.as_array().unwrap().iter().filter(|it| it["state"] == state).count();
    assert_eq!((count("hung"), count("alive")), (300, 2));
    run("svcmgr -t 500ms ping hung0").exits(1).says("no answer within 500ms");
    run("svcmgr -t 500ms call hung0 1").exits(2).says("no answer within 500ms");
    run("svcmgr dump -T 200 hung0")
        .exits(1)
        .says("*** SERVICE 'hung0' DUMP TIMEOUT (200ms) EXPIRED ***");
    assert_eq!(json("-t 500ms info hung0", 0)["state"], "hung");
}

fn looking_starts_no_lazy_service() {
    write_program("./start", r#"echo "$1" >>starts"#);
    let _daemon = daemon("--start-command ./start");
    run("for c in list check info ping dump why; do svcmgr $c a; done; svcmgr -t 50ms wait a");
    run("svcmgr -t 50ms wait --start b").exits(1);
    until("b is started", || !read("starts").is_empty());
    assert_eq!(read("starts"), "b\n");
}

fn a_process_has_its_whole_name() {
    const PROGRAM: &str = "android.hardware.fan-service";
    let _daemon = daemon("");
    run(&format!("ln -s $(command -v svcmgr) {PROGRAM}")).exits(0);
    let _fan = Running::start(&format!("./{PROGRAM} serve fan")).once_it_says("serving");
    assert_eq!([&json("list fan", 0)[0]["process"], &json("info fan", 0)["process"]], [PROGRAM; 2]);
}

/// Libbinder gives this name to a main thread that joins its pool.
fn a_renamed_process_has_its_programs_name() {
    let _daemon = daemon("");
    let _fan = server("16", "fan", |server| {
        write("/proc/self/comm", format!("binder:{}_2", std::process::id()));
        respond(&server.binder, |_| (0, data()))
    });
    run("svcmgr ping fan").exits(0);
    assert_eq!(json("list fan", 0)[0]["process"], "suite");
}

fn a_short_name_is_completed_in_a_hint() {
    const POWER: &str = "android.hardware.power.IPower/default";
    let _daemon = daemon("");
    let _services = echo_service(&format!("a.IFan/left a.IFan/right a.IMorePower/default {POWER}"));
    for command in
        ["info IPower", "call IPower/default 1", "dump power.IPower", "introspect IPower"]
    {
        run(&format!("svcmgr {command}")).exits(1).says(&format!("did you mean {POWER}?"));
    }
    run("svcmgr why IPower").exits(1).says(&format!("use the name {POWER}"));
    assert_eq!(json("ping IFan", 1)["suggestions"], json!(["a.IFan/left", "a.IFan/right"]));
}

fn call_sends_every_type() {
    let _daemon = daemon("");
    let _recorder = service("16", "a", "my.IFace", |call| {
        let mut seen = call.data.bytes.clone();
        for (_, fd) in call.data.objects() {
            sys::adopt(fd as i32).read_to_end(&mut seen).unwrap();
        }
        write(format!("./call{}", call.code), seen);
        data().i32(0)
    });
    let seen = |arguments: &str| {
        run(&format!("svcmgr call a 9 {arguments}")).exits(0);
        std::fs::read("call9").unwrap()
    };
    let token = Client::new("16").token_for("my.IFace");
    let numbers = token.clone().i32(-5).u64(1 << 40).u32(1.5f32.to_bits()).u64(2.5f64.to_bits());
    assert_eq!(seen("i32 -5 i64 1099511627776 f 1.5 d 2.5 s16 'é x'"), numbers.str("é x").bytes);
    assert!(seen("null").ends_with(&[0; 20]) && seen("null").len() == token.bytes.len() + 28);
    assert_eq!(seen("--raw i32 1"), [1, 0, 0, 0]);
    write("./file", "contents");
    for arguments in ["fd file", "afd file", "nfd 7 7<file"] {
        assert!(seen(arguments).ends_with(b"contents"), "{arguments}");
    }
    assert!(seen("intent action=go").starts_with(&token.str("go").bytes));
    for (arguments, complaint) in
        [("i32 x", "x"), ("i32", "i32"), ("i16 1", "i16"), ("fd none", "none")]
    {
        run(&format!("svcmgr call a 9 {arguments}")).exits(2).says(complaint);
    }
}

fn call_uses_the_token_of_the_services_own_release() {
    let _daemon = daemon("");
    for (release, words_before_descriptor) in [("8", 1), ("10", 2), ("16", 3)] {
        let _service = fork(|| {
            let mut server = Client::new(release);
            assert_eq!(server.add(release, 0x10), 0);
            respond(&server.binder, |call| match call.code {
                raw::INTERFACE => (0, data().str("x")),
                _ => (0, data().i32(0).u32(call.data.bytes.len() as u32 / 4 - 2)),
            })
        });
        run(&format!("svcmgr wait {release}")).exits(0);
        assert_eq!(
            json(&format!("call {release} 1 --reply i32"), 0)["values"][0],
            words_before_descriptor
        );
    }
}

fn call_decodes_replies() {
    let _daemon = daemon("");
    let _echo = echo_service("echo");
    let typed = json("call echo 1 i32 7 s16 hi d 0.5 --reply i32,s16,d", 0);
    assert_eq!(typed["values"], json!([7, "hi", 0.5]));
    assert_eq!(json("call echo 1 i32 258", 0)["hex"], "0000000002010000");
    assert_eq!(
        json("call manager 6 i32 15 --reply 's16[]'", 0)["values"],
        json!([["echo", "manager"]])
    );
    run("svcmgr call echo 1 i32 7 --reply i32,s16").exits(2);
    let _thrower = service("16", "thrower", "x", |_| data().i32(-8).str("no luck").words(&[0, 42]));
    run("svcmgr call thrower 1").exits(1).says("SERVICE_SPECIFIC").says("no luck").says("42");
    run("svcmgr call manager 99").exits(1).says("UNKNOWN_TRANSACTION");
}

fn wait_and_watch() {
    for release in ["9", "16"] {
        let mut early = Running::start("svcmgr wait a");
        let _daemon = daemon(&format!("--android {release}"));
        let watch = Running::start("svcmgr --json watch").once_it_says("watching");
        run("svcmgr wait a --timeout 100ms").exits(1);
        let _first = echo_service("a");
        assert!(early.status().success());
        let second = echo_service("a");
        assert_ne!(Client::new(release).add("bad\tname", 0x10), 0);
        second.signal(Signal::SIGKILL);
        watch.await_line("died");
        let event = |line| serde_json::from_str::<Value>(line).unwrap()["event"].clone();
        let log = watch.log();
        let events = Vec::from_iter(log.lines().skip(1).map(event));
        assert_eq!(events, ["added", "replaced", "denied", "died"]);
    }
}

fn stats_counts() {
    let _daemon = daemon("");
    let mut client = Client::new("16");
    assert_eq!([client.add("a", 0x10), client.add("b", 0x10), client.add("", 0x10)], [0, 0, -3]);
    drop(client);
    until("both are gone", || json("stats", 0)["deaths"] == 2);
    let stats = json("stats", 0);
    assert_eq!([&stats["calls"]["addService"], &stats["denials"], &stats["services"]], [3, 1, 1]);
    run("svcmgr stats").exits(0).says("addService").says("of 16384");
}

fn label_and_declared_work_offline() {
    let contexts = "root/system/etc/selinux/plat_service_contexts";
    write(
        contexts,
        "\u{feff}# labels\r\na\tu:object_r:a_service:s0 # mine\r\n* u:object_r:other:s0\r\n",
    );
    let label = |name| {
        json(&format!("-d /dev/none label {name} --root root"), (name != "a").into())["label"]
            .clone()
    };
    assert_eq!(
        (&label("a")["context"], &label("a")["line"]),
        (&json!("u:object_r:a_service:s0"), &json!(2))
    );
    assert_eq!(label("b")["is_default"], true);
    write("./few", "a u:object_r:x:s0\n");
    run("svcmgr label b --service-contexts few").exits(1);
    write("./bad", "a u:object_r:x:s0\nlonely\na u:object_r:y:s0\n");
    run("svcmgr label a --service-contexts bad").exits(2).says("bad:2").says("bad:3");

    write(DEVICE_MANIFEST, manifest("device", &hal("", "IFoo/default", "")));
    run("svcmgr -d /dev/none declared --root root")
        .exits(0)
        .says("a.b.IFoo/default")
        .says("manifest.xml");
    run("svcmgr declared nothing --root root").exits(1);
    write("root/vendor/etc/vintf/manifest/bad.xml", "\n\n<manifest");
    run("svcmgr declared --root root").exits(2).says("bad.xml:3");
}

fn a_services_text_stays_text() {
    const TEXT: &str = "evil\u{1b}[2J\u{9b}\u{202e}\rforged";
    let _daemon = daemon("");
    let _evil = service("16", "evil", TEXT, |call| {
        if call.code == raw::DUMP {
            std::io::Write::write_all(
                &mut sys::adopt(call.data.objects()[0].1 as i32),
                TEXT.as_bytes(),
            )
            .unwrap();
        }
        data().i32(-1).str(TEXT).i32(0)
    });
    for command in ["list", "info evil", "call evil 1", "dump evil"] {
        let shown = on_terminal(&format!("NO_COLOR=1 svcmgr {command}"), 200);
        assert!(shown.contains("forged") && shown.is_ascii(), "{shown:?}");
        assert!(!shown.contains(['\u{1b}', '\r']), "{shown:?}");
    }
    assert_eq!(json("info evil", 0)["interface"], TEXT);
}

fn on_terminal(line: &str, columns: u16) -> String {
    let size = libc::winsize { ws_row: 24, ws_col: columns, ws_xpixel: 0, ws_ypixel: 0 };
    let terminal = nix::pty::openpty(&size, None).unwrap();
    let mut command = shell(line);
    command.env("TERM", "xterm").stdout(terminal.slave.try_clone().unwrap()).stderr(terminal.slave);
    command.status().unwrap();
    drop(command);
    let mut shown = Vec::new();
    // It ends with EIO once all is read.
    let _ = std::fs::File::from(terminal.master).read_to_end(&mut shown);
    String::from_utf8_lossy(&shown).replace("\r\n", "\n")
}

fn output_suits_terminals_and_pipes() {
    let long = "android.hardware.security.keymint.IKeyMintDevice/default";
    let _daemon = daemon("");
    let _service = echo_service(long);
    let table = on_terminal("NO_COLOR=1 svcmgr list", 80);
    assert!(
        table.lines().all(|line| line.chars().count() <= 80) && table.contains(long),
        "{table}"
    );
    assert!(on_terminal("NO_COLOR= svcmgr doctor", 80).contains("\u{1b}["));
    assert!(!on_terminal("NO_COLOR=1 svcmgr doctor", 80).contains('\u{1b}'));
    assert!(!run("svcmgr doctor; svcmgr list").out.contains('\u{1b}'));
    for command in ["list", "--json list", "dump", "completions bash", "stats"] {
        let (_, closed) = nix::unistd::pipe().unwrap();
        assert_eq!(finish(shell(&format!("svcmgr {command}")).stdout(closed)).err, "", "{command}");
    }
}

fn help_completions_and_manuals() {
    for program in ["svcmgr", "binder-shim"] {
        run(&format!("{program} --help")).exits(0).says("Examples:");
        run(&format!("{program} completions bash")).exits(0).says("complete -F");
        run(&format!("{program} manual man")).exits(0);
    }
    for page in ["svcmgr", "svcmgr-why", "servicemanager", "binder-shim-run"] {
        assert!(read(format!("man/{page}.1")).contains(".SH SYNOPSIS"), "{page}");
    }
}

fn every_argument_has_help() {
    let mut commands = Vec::from(["servicemanager", "svcmgr", "binder-shim"].map(String::from));
    while let Some(command) = commands.pop() {
        let help = run(&format!("COLUMNS=2000 {command} -h")).exits(0).out;
        for section in help.split("\n\n") {
            let (heading, entries) = section.split_once(":\n").unwrap_or_default();
            if !["Commands", "Arguments", "Options", "Common options"].contains(&heading) {
                continue;
            }
            for entry in entries.lines().map(str::trim) {
                let (name, text) = entry.split_once("  ").unwrap_or((entry, ""));
                assert!(text.trim().starts_with(char::is_uppercase), "{command}: {entry}");
                assert!(!name.contains("--root") || text.contains("--image"), "{command}: {entry}");
                if heading == "Commands" && name != "help" {
                    commands.push(format!("{command} {name}"));
                }
            }
        }
        let offline = ["lint", "can", "declared", "completions", "manual"];
        if let Some(name) = command.strip_prefix("svcmgr ") {
            assert_eq!(help.contains("--device"), !offline.contains(&name), "{help}");
        }
    }
}

fn image_and_root_are_one_option() {
    write("root/system/etc/selinux/plat_service_contexts", "a u:object_r:lab_service:s0");
    write("root/system/build.prop", "ro.build.version.sdk=33");
    daemon("--image root").await_line("serving Android 13");
    run("svcmgr label a --image root").exits(0).says("lab_service");
    // An offline command still takes the options that it no longer offers, on either side of it.
    run("svcmgr -d absent -t 1 declared --image root").exits(1);
    run("svcmgr declared --image root --device absent --timeout 1s").exits(1);
}

fn call_takes_any_word_after_s16() {
    let _daemon = daemon("");
    let _service = echo_service("a");
    for word in ["-v", "--json", "-h", "--", "--reply", "-", "s16", "-5"] {
        let answer = run(&format!("svcmgr --json call --reply s16 a 1 s16 {word}")).exits(0);
        assert_eq!(answer.json()["values"], json!([word]));
    }
    let answer = run("svcmgr call a 1 s16 -d d -1e-3 --reply s16,d --json").exits(0);
    assert_eq!(answer.json()["values"], json!(["-d", -0.001]));
}

fn a_narrow_list_keeps_its_pids() {
    let name = "example.hardware.security.vault.IRemotelyManagedVaultComponent/default0";
    let _daemon = daemon("");
    let service = echo_service(name);
    let list = |columns| {
        run(&format!("script -qec 'stty cols {columns} rows 24; svcmgr list' /dev/null")).exits(0)
    };
    list(80).says(name).says("PID").says(&service.pid().to_string());
    list(30).says("default0").says("no room for the columns");
}

fn completions_offer_services_and_methods() {
    let _daemon = daemon("");
    let _service = echo_service("media.player");
    assert_eq!(Client::new("10").add("media$(touch owned)", 0x10), 0);
    write(
        "./IEcho.aidl",
        "package svcmgr; interface IEcho { void play(); void pause(); void stop(); }",
    );
    for (words, offered) in [
        ("why med", "media.player"),
        ("-t 5s call --aidl . media.player p", "play pause"),
        ("call --aidl = . media.player s", "stop"),
    ] {
        let complete =
            format!("COMP_WORDS=(svcmgr {words}) COMP_CWORD={}", words.split(' ').count());
        let complete = format!("{complete}; _svcmgr_with_names svcmgr; echo ${{COMPREPLY[@]}}");
        write("./try", format!("source <(svcmgr completions bash); {complete}"));
        assert_eq!(run("bash try").out.trim_end(), offered);
    }
    assert!(!std::fs::exists("owned").unwrap());
    let zsh = run("svcmgr completions zsh").says("name of the service:_svcmgr_names'").out;
    assert!(zsh
        .lines()
        .any(|line| line.starts_with("':method") && line.contains(":_svcmgr_names")));
    run("svcmgr completions fish").says("SVCMGR_COMPLETE=1 svcmgr");
}
