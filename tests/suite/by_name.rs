//! `svcmgr call NAME METHOD` and `introspect`, against a service that another AIDL compiler made.

use black_box::client::{respond, Client};
use black_box::parcel::{data, Data, FD};
use black_box::process::*;
use serde_json::{json, Value};
use std::fs::File;
use std::io::Write;

scenarios![
    nothing_doubtful_is_sent,
    every_interface_has_its_version_and_hash,
    simple_types_arrive_as_written: Rsbinder,
    bytes_are_typed_as_they_are_printed: Rsbinder,
    every_type_comes_back: Rsbinder,
    out_arguments_binders_files_and_exceptions: Rsbinder,
    maps_and_bare_descriptors_have_javas_layout,
    wrong_arguments_are_refused_before_sending: Rsbinder,
    the_services_own_version_is_chosen: Rsbinder,
    another_versions_replies_are_never_misread: Rsbinder,
    no_reply_is_trusted_for_its_size,
    a_small_file_cannot_ask_for_much: Shim,
    a_long_chain_of_constants_is_worked_out: Shim,
    bad_files_spoil_only_what_needs_them: Rsbinder,
    the_manager_is_called_by_name,
];

const ECHO: &str = include_str!("../aidl/test/echo/IEcho.aidl");
const COLOUR: &str = include_str!("../aidl/test/colours/Colour.aidl");

fn write_sources(root: &str, echo: &str) {
    write(format!("{root}/test/echo/IEcho.aidl"), echo);
    write(format!("{root}/test/colours/Colour.aidl"), COLOUR);
}

/// The daemon, and the service.
fn start() -> (Running, Running) {
    write_sources("src", ECHO);
    (daemon(""), Running::start("rsbinder-client echo echo").once_it_says("serving"))
}

fn call(words: &str) -> Finished {
    run(&format!("svcmgr --json call --aidl src echo {words}"))
}

#[track_caller]
fn result(words: &str) -> Value {
    call(words).exits(0).json()["result"].take()
}

fn simple_types_arrive_as_written() {
    let _running = start();
    assert_eq!(
        result("describe true -128 é -2147483648 9223372036854775807 0.1 -1e-3 'a 😀' null BLUE"),
        "true -128 233 -2147483648 9223372036854775807 0.1 -0.001 a 😀 None 19"
    );
    assert_eq!(
        result(
            r#"describe false 0xff 7 'BASE|1' FAR BASE inf GREETING '"null"' 'Colour.RED|GREEN'"#
        ),
        r#"false -1 55 17 1099511627776 16 inf hello Some("null") 3"#
    );
    let shown = run("SVCMGR_AIDL=src/test/colours:src/test/echo/IEcho.aidl svcmgr introspect echo")
        .exits(0);
    shown
        .says("  11  @nullable Choice choose(@nullable Choice choice)\n")
        .says(
            "int fill(out int[] counted, inout long[] doubled, out Point origin, out byte[2] pair)",
        )
        .says("  17  oneway void note(String text)\n")
        .says("int[2][3] grid")
        .says("const BASE = 16");
}

fn every_type_comes_back() {
    let _running = start();
    let everything = json!({
        "flag": false, "tiny": 5, "letter": "ü", "number": -9, "big": i64::MIN, "single": 0.1,
        "real": 1e300, "text": "\u{1b}[2J\n", "maybe": "", "colour": "BLUE", "small": "LOW",
        "large": "DISTANT", "bytes": [1, -2, 3, 4, 5], "flags": [true, false], "letters": ["a", "b"],
        "bigs": [], "smalls": ["HIGH", "LOW", 9], "colours": ["RED", 99], "triple": [7, 8, 9],
        "grid": [[1, 2, 3], [4, 5, 6]], "texts": ["a", ""], "holes": ["a", null],
        "point": {"x": 1, "y": 2}, "absent": {"x": 3, "y": 4}, "points": [{"x": 5, "y": 6}],
        "list": [{"x": 0, "y": 0}], "choice": {"smalls": ["MIDDLE"]}, "binder": null, "extension": null,
    });
    assert_eq!(result(&format!("echo '{everything}'")), everything);
    let shown = result(&format!("show '{everything}'")).to_string();
    for part in ["grid: [[1, 2, 3], [4, 5, 6]]", "bytes: [1, 254, 3, 4, 5]", "Point { x: 3, y: 4 }"]
    {
        assert!(shown.contains(part), "{shown}");
    }
    let text = run(&format!("svcmgr call --aidl src echo echo '{everything}'")).exits(0);
    text.says("\n  colour: BLUE\n").says("point: {x: 1, y: 2}").says(r#""\u001b[2J\n""#);

    // With no fields in the file, the service's own defaults come back, to compare with ours.
    let ours = result("echo {}");
    assert_eq!((&ours["number"], &ours["choice"]), (&json!(7), &json!({"number": 5})));
    write(
        "src/test/echo/IEcho.aidl",
        ECHO.replace("echo(in Everything", "echo(in Empty")
            .replace("parcelable Point", "parcelable Empty {} parcelable Point"),
    );
    assert_eq!(result("echo {}"), ours);
    for choice in [json!(null), json!({"text": "t"}), json!({"point": {"x": 1, "y": 2}})] {
        assert_eq!(result(&format!("choose '{choice}'")), choice);
    }
}

fn bytes_are_typed_as_they_are_printed() {
    let _running = start();
    let printed = run(r#"svcmgr call --aidl src echo echo '{"bytes":[1,-2,3]}'"#).exits(0).out;
    let printed = printed.lines().find_map(|line| line.trim().strip_prefix("bytes: ")).unwrap();
    for word in [printed, "01fe03", "0x01FE03"] {
        assert_eq!(result(&format!(r#"echo '{{"bytes":"{word}"}}'"#))["bytes"], json!([1, -2, 3]));
    }
    call(r#"echo '{"bytes":"<4 bytes: 01fe03>"}'"#).exits(2).says("has 3 bytes, not 4");
    call(r#"echo '{"bytes":"01f"}'"#).exits(2).says("two digits for each byte");
}

fn out_arguments_binders_files_and_exceptions() {
    let (_daemon, service) = start();
    let filled = call("fill 3 [4,-5]").exits(0).json();
    let expected = json!({"counted": [1, 2, 3], "doubled": [8, -10], "origin": {"x": -1, "y": 7}, "pair": [1, -1]});
    assert_eq!((&filled["result"], &filled["out"]), (&json!(3), &expected));
    assert!(result("same null").is_null() && result("same manager")["handle"].is_number());
    assert_eq!(result("describeBinder echo"), "test.echo.IEcho");
    write("./file", "contents");
    assert_eq!([result("read file"), result("read '&5' 5<file")], ["contents"; 2]);
    assert!(result("open file")["file"].as_str().unwrap().ends_with("/file"));
    call("note hello").exits(0);
    service.await_line("noted hello");
    run("svcmgr call --aidl src echo refuse 0 why").exits(1).says("ILLEGAL_ARGUMENT").says("why");
    assert_eq!(call("refuse 42 why").exits(1).json()["exception"]["message"], "error 42 why");
}

/// rsbinder has neither type, so this service spells the bytes out.
fn maps_and_bare_descriptors_have_javas_layout() {
    let _daemon = daemon("");
    write(
        "./IRenamed.aidl",
        r#"@Descriptor(value="old.IName") interface IRenamed {
            Map<String, String> swap(in Map<String, String> map);
            void sign(FileDescriptor file);
        }"#,
    );
    let _service = fork(|| {
        let mut client = Client::new("16");
        client.add("old", 0x10);
        let token = client.token_for("old.IName").bytes.len();
        respond(&client.binder, |call| {
            let reply = match call.code {
                1 => {
                    assert_eq!(call.data.bytes[token..], data().i32(1).str("k").str("v").bytes);
                    data().i32(0).i32(2).str("v").str("k").str("none").i32(-1)
                }
                2 => {
                    assert_eq!(call.data.offsets, [token as u64]);
                    let [(FD, fd)] = call.data.objects()[..] else { panic!("{call:?}") };
                    let file = File::options().append(true).open(format!("/proc/self/fd/{fd}"));
                    writeln!(file.unwrap(), "signed").unwrap();
                    data().i32(0)
                }
                _ => data().str("old.IName"),
            };
            (0, reply)
        })
    });
    run("svcmgr wait old").exits(0);
    let swapped = run(r#"svcmgr --json call --aidl . old swap '{"k":"v"}'"#).exits(0).json();
    assert_eq!(swapped["result"], json!({"v": "k", "none": null}));
    write("./letter", "text\n");
    run("svcmgr call --aidl . old sign '>letter'").exits(0);
    assert_eq!(read("letter"), "text\nsigned\n");
}

fn wrong_arguments_are_refused_before_sending() {
    let (_daemon, service) = start();
    let rest = "0 0 0 0 t t RED";
    for (words, complaint) in [
        ("note", "takes 1 argument, not 0. The method is: oneway void note(String text)"),
        ("note a b", "takes 1 argument, not 2"),
        ("nite a", "the nearest is note"),
        (&format!("describe yes 0 c {rest}"), "argument flag"),
        (&format!("describe true 128 c {rest}"), "-128 to 127"),
        (&format!("describe true 0 😀 {rest}"), "argument letter"),
        ("describe true 0 c 2147483648 0 0 0 t t RED", "argument number"),
        ("describe true 0 c BASF 0 0 0 t t RED", "the nearest is BASE"),
        ("describe true 0 c FAR 0 0 0 t t RED", "argument number"),
        ("describe true 0 c 0 1.5 0 0 t t RED", "argument big"),
        ("describe true 0 c 0 0 1e39 0 t t RED", "too large"),
        ("describe true 0 c 0 0 0 0 t t GREN", "the nearest is GREEN"),
        ("echo null", "cannot be null"),
        ("echo '{'", "JSON"),
        (r#"echo '{"numbr":1}'"#, "the nearest is number"),
        (r#"echo '{"triple":[1]}'"#, "3 elements"),
        (r#"echo '{"text":1}'"#, "field text"),
        (r#"echo '{"points":[{"x":null}]}'"#, "field points: element 0: field x"),
        (r#"choose '{"number":1,"text":""}'"#, "just one of"),
        ("fill [] []", "length"),
        ("same absent", "no service absent"),
        ("read absent", "cannot open absent"),
    ] {
        call(words).exits(2).says(complaint);
    }
    run("svcmgr call echo note a").exits(2).says("--aidl");
    call("note last").exits(0);
    service.await_line("noted last");
    assert_eq!(service.log().matches("noted").count(), 1);
}

fn the_services_own_version_is_chosen() {
    let _running = start();
    let renumbered = ECHO.replace("= 12;", "= 40;");
    let file =
        || run("svcmgr --json introspect --aidl src echo").exits(0).json()["file"].to_string();
    write_sources("src/aidl_api/echo/1", &renumbered);
    assert!(file().contains("src/test/echo"), "the next version is the one that is not frozen");
    write_sources("src", &renumbered);
    write_sources("src/aidl_api/echo/2", ECHO);
    write_sources("src/aidl_api/echo/3", &renumbered);
    assert!(file().contains("echo/2/"));
    assert_eq!(result("same null"), json!(null));

    write_sources("a", ECHO);
    write_sources("b", &format!("// The same, but for this.\n{ECHO}"));
    run("svcmgr introspect --aidl a --aidl b echo").exits(0);
    write_sources("b", &renumbered);
    run("svcmgr introspect --aidl a --aidl b echo")
        .exits(2)
        .says("differ")
        .says("a/test")
        .says("b/test");
}

fn another_versions_replies_are_never_misread() {
    let _running = start();
    let with = |old: &str, new: &str| write_sources("src", &ECHO.replace(old, new));
    let origin = || call("fill 0 []").exits(0).json();
    with("int y = 7; }", "}");
    assert_eq!(origin()["out"]["origin"], json!({"x": -1}));
    assert!(origin()["notes"].to_string().contains("longer"));
    with("int y = 7; }", r#"int y; String z = "new"; }"#);
    assert_eq!(origin()["out"]["origin"], json!({"x": -1, "y": 7, "z": "new"}));
    assert!(origin()["notes"].to_string().contains("shorter"));

    for (old, new) in [
        ("int fill", "long fill"),
        ("int fill", "void fill"),
        ("int fill", "boolean fill"),
        ("byte[2] pair", "byte[3] pair"),
        (", out byte[2] pair", ""),
        ("int y = 7;", "long y;"),
    ] {
        with(old, new);
        call("fill 3 []").exits(2).says("version mismatch").says("\"hex\"");
    }
    with("out Point origin", "out Handmade origin");
    write("src/test/echo/Handmade.aidl", "package test.echo; parcelable Handmade;");
    let answer = origin();
    assert_eq!(answer["out"]["origin"]["hex"], "010000000c000000ffffffff070000000200000001ff0000");
    assert!(answer["notes"].to_string().contains("cannot be decoded"));
}

fn no_reply_is_trusted_for_its_size() {
    let _daemon = daemon("");
    let replies: [(&str, Data); 6] = [
        ("long[]", data().i32(i32::MAX)),
        ("byte[]", data().i32(i32::MAX)),
        ("String", data().i32(i32::MAX)),
        ("Node", data().i32(1).i32(i32::MAX)),
        (
            "Node",
            (0..1000).fold(data(), |so_far, depth| so_far.i32(1).i32(8000 - 8 * depth)).i32(0),
        ),
        ("Vast[]", (0..1000).fold(data().i32(1000), |so_far, _| so_far.i32(1).i32(4))),
    ];
    let methods =
        replies.iter().enumerate().map(|(index, (kind, _))| format!("{kind} get{index}();"));
    let types = "parcelable Node { @nullable Node next; } parcelable Vast { int[1000][1000] all; }";
    write("./ILiar.aidl", format!("interface ILiar {{ {types} {} }}", String::from_iter(methods)));
    let _liar = fork(|| {
        let mut client = Client::new("16");
        client.add("liar", 0x10);
        respond(&client.binder, |call| match replies.get(call.code as usize - 1) {
            Some((_, reply)) => (0, data().i32(0).then(reply)),
            None => (0, data().str("ILiar")),
        })
    });
    run("svcmgr wait liar").exits(0);
    for index in 0..replies.len() {
        let line =
            format!("ulimit -d 200000; svcmgr call --aidl ILiar.aidl liar get{index} >/dev/null");
        run(&line).exits(2).says("does not fit");
    }
}

fn a_small_file_cannot_ask_for_much() {
    let check = |text: String| {
        write("I.aidl", text);
        run("ulimit -d 200000; svcmgr introspect --check --aidl I.aidl")
    };
    let copies = String::from_iter((0..20_000).map(|at| format!("const String C{at} = TEXT;")));
    let text = "x".repeat(60_000);
    check(format!("interface I {{ const String TEXT = \"{text}\"; {copies} }}"))
        .exits(1)
        .says("repeat more than 16 MiB");
    check(format!("interface I {{ {}b get(); }}", "a.".repeat(100_000)))
        .exits(1)
        .says("more than 1024 characters");
}

/// In quadratic time, this would outlast the scenario.
fn a_long_chain_of_constants_is_worked_out() {
    let link = |number| format!("const int C{number} = C{} + 1;\n", number + 1);
    let chain = String::from_iter((0..100_000).map(link));
    write("I.aidl", format!("package a; interface I {{ {chain} const int C100000 = 7; }}"));
    run("svcmgr -d /dev/none introspect --aidl I.aidl a.I").exits(0).says("const C0 = 100007\n");
}

fn bad_files_spoil_only_what_needs_them() {
    let _running = start();
    write("src/other/Colour.aidl", "parcelable {");
    write("src/other/IEcho.aidl", "{".repeat(100_000));
    write(
        "src/other/IDeep.aidl",
        format!("interface IDeep {{ const int A = {}", "(".repeat(100_000)),
    );
    write("src/other/ILoop.aidl", "interface ILoop { const int A = B; const int B = A + 1; }");
    assert_eq!(result("same null"), json!(null));
    let report = run("svcmgr introspect --check --aidl src").exits(1);
    report
        .says("nested more than")
        .says("needs itself")
        .says("6 files: 3 not parsed, 1 unresolved");

    write("src/test/colours/Colour.aidl", "package test.colours;\nenum Colour { A B }");
    assert_eq!(result("same null"), json!(null));
    call("describe true 0 c 0 0 0 0 t t RED").exits(2).says("colours/Colour.aidl:2");
    write("src/test/echo/IEcho.aidl", "package test.echo;\n\ninterface IEcho { void a() }");
    call("same null").exits(2).says("echo/IEcho.aidl:3: expected `;`");
    run("svcmgr introspect --aidl src manager").exits(2).says("android.os.IServiceManager");
    run("svcmgr introspect --aidl nowhere manager").exits(2).says("nowhere");
}

fn the_manager_is_called_by_name() {
    let daemon = daemon("--android 13");
    write(
        "./IServiceManager.aidl",
        "package android.os; interface IServiceManager {
            parcelable Info { @utf8InCpp String name; int debugPid; }
            @utf8InCpp String[] listServices(int priority) = 3;
            Info[] getServiceDebugInfo() = 12;
        }",
    );
    assert_eq!(run("svcmgr call --aidl . manager listServices 15").exits(0).out, "[\"manager\"]\n");
    let answer = run("svcmgr --json call --aidl . manager getServiceDebugInfo").exits(0).json();
    assert_eq!(answer["result"], json!([{"name": "manager", "debugPid": daemon.pid().as_raw()}]));
}

fn nothing_doubtful_is_sent() {
    let _daemon = daemon("");
    let _service = echo_service("a");
    write(
        "doubtful/IEcho.aidl",
        "package svcmgr; import example.Gone; interface IEcho { const String KEY = Gone.KEY; const int N = Gone.N;
         const int ALL = 0xffffffffu32; const long BIG = 4_294_967_296u64;
         String text(String s); int number(int n); long large(long n); }",
    );
    let call = |words: &str| run(&format!("svcmgr call --aidl doubtful a {words}"));
    call("text KEY").exits(2).says("Gone");
    call("text IEcho.KEY").exits(2).says("Gone");
    call("number 'ALL|N'").exits(2).says("Gone");
    run("svcmgr dump a").says("echoed 0 calls");
    assert_eq!(call("text '\"KEY\"'").exits(0).out, "\"KEY\"\n");
    assert_eq!([call("number ALL").out, call("large BIG").out], ["-1\n", "4294967296\n"]);
}

fn every_interface_has_its_version_and_hash() {
    use black_box::client::{respond, Client};
    use black_box::parcel::data;
    let _daemon = daemon("");
    let _service = fork(|| {
        let mut server = Client::new("16");
        assert_eq!(server.add("a", 0x10), 0);
        respond(&server.binder, |call| match call.code {
            0xff_ffff => (0, data().words(&[0, 37])),
            0xff_fffe => (0, data().i32(0).str("abc")),
            _ => (0, data().str("lab.IStable")),
        })
    });
    run("svcmgr wait a").exits(0);
    write("stable/IStable.aidl", "package lab; interface IStable {}");
    let call = |method: &str| run(&format!("svcmgr call --aidl stable a {method}")).exits(0).out;
    assert_eq!([call("getInterfaceVersion"), call("getInterfaceHash")], ["37\n", "\"abc\"\n"]);
}
