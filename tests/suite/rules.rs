//! `servicemanager --rules`.

use crate::diagnosis::fix;
use black_box::client::{Client, SECURITY};
use black_box::parcel::data;
use black_box::process::*;
use nix::sys::signal::Signal;

scenarios![
    version_1_means_what_it_meant: Root,
    every_format_is_held_to_the_rules,
    a_bad_file_is_fatal_at_start_and_harmless_later,
    the_line_that_why_prints_mends_it,
    a_file_of_tables_is_mended_with_a_table,
    mistakes_are_told_in_the_files_own_terms,
    doctor_shows_the_rules_and_a_failed_reload,
    sighup_during_a_start_reaches_neither_daemon_nor_command: Shim,
    a_daemon_with_no_rules_outlives_sighup,
    a_caller_that_may_not_look_is_told_so,
    the_example_works_as_shipped: Root,
];

/// Debian's `daemon` and `bin`, whose primary groups have their names.
const DAEMON: u32 = 1;
const BIN: u32 = 2;

fn rules(lines: &str) -> String {
    format!("version = 1\nallow = [\n{lines}\n]\n")
}

fn reload(daemon: &Running, text: impl AsRef<[u8]>) {
    let answers = || daemon.log().matches(" rules").count();
    let before = answers();
    write("./rules", text);
    daemon.signal(Signal::SIGHUP);
    until("it has read them", || answers() > before);
}

fn version_1_means_what_it_meant() {
    write("./rules", include_str!("../formats/rules-1.toml"));
    let daemon = daemon("--rules rules");
    let user = |uid| Client::with_uid("16", uid);
    let mut owner = user(1000);
    let mut dynamic = user(61_234);
    let added = ["exact", "media.", "media.a", "exact2", "media", "root.a"]
        .map(|it| owner.add(it, 0x10) == 0);
    assert_eq!(added, [true, true, true, false, false, false]);
    assert_eq!([user(0).add("root.a", 0x10), user(0).add("other", 0x10)], [0, SECURITY]);
    // Only a rule with its own name lifts the bar on an app's uid.
    assert_eq!([dynamic.add("dynamic", 0x10), dynamic.add("open", 0x10)], [0, SECURITY]);
    assert_eq!(user(1001).add("open", 0x10), 0);

    let finds = |uid| ["exact", "media.a", "dynamic"].map(|name| user(uid).has(name));
    assert_eq!(
        [finds(0), finds(DAEMON), finds(1000)],
        [[true; 3], [true, true, false], [true, false, false]]
    );
    assert_eq!(finds(99_000), [false; 3], "an isolated uid stays shut out");
    let lists = |uid| user(uid).call("listServices", data().i32(15)).exception() == 0;
    assert_eq!([0, BIN, DAEMON, 1000].map(lists), [true, true, false, false]);
    daemon.await_line("rules:5, is for user root");
}

fn every_format_is_held_to_the_rules() {
    write("./rules", rules(r#"{ everyone = true, add = ["a", "b"], find = ["a"] }"#));
    for release in ["5", "9", "10", "11", "16"] {
        let daemon = daemon(&format!("--rules rules --android {release}"));
        let mut client = Client::new(release);
        assert_eq!(["a", "b", "c"].map(|name| client.add(name, 0x10)), [0, 0, -1]);
        assert_eq!(["a", "b"].map(|name| Client::new(release).has(name)), [true, false]);
        run("svcmgr list").exits(2);
        daemon.await_line("denied by default");
    }
}

fn a_bad_file_is_fatal_at_start_and_harmless_later() {
    let good = rules(r#"{ everyone = true, add = ["a"] }"#);
    write("./rules", &good);
    run("servicemanager --rules rules --check /dev/absent").exits(0);
    let daemon = daemon("--rules rules");
    let mut client = Client::new("16");
    for (text, complaint) in [
        (String::new(), "rules:1: the file must begin with version = 1"),
        ("\nversion = 2\nnovelty = 1".into(), "rules:2: this daemon reads version 1, not 2"),
        (rules(r#"{ everyone = true, fnid = ["a"] }"#), "rules:3: unknown key `fnid`"),
        (rules(r#"{ user = "no such user", list = true }"#), "no such user"),
        (rules(r#"{ group = "no such group", list = true }"#), "no such group"),
        (rules(r#"{ add = ["a"] }"#), "rules:3: a rule needs exactly one of"),
        (rules(r#"{ everyone = false, add = ["a"] }"#), "rules:3: a rule needs exactly one of"),
        (rules(r#"{ user = 0 }"#), "rules:3: the rule allows nothing"),
        (rules(r#"{ user = -1, list = true }"#), "rules:3"),
        (rules(r#"{ user = 0, add = ["a*b"] }"#), "rules:3: \"a*b\" is neither"),
        (rules(r#"{ user = 0, add = "a" }"#), "rules:3"),
    ] {
        reload(&daemon, text);
        daemon.await_line(complaint);
        assert_eq!([client.add("a", 0x10), client.add("b", 0x10)], [0, SECURITY]);
        run("servicemanager --rules rules --check").exits(19).says(complaint);
        run("servicemanager --rules rules /dev/vndbinder").exits(19).says(complaint);
    }
    run("servicemanager --rules absent /dev/vndbinder").exits(19).says("absent");
    reload(&daemon, format!("\u{feff}{}", good.replace("\"a\"", "\"b\"").replace('\n', "\r\n")));
    assert_eq!([client.add("a", 0x10), client.add("b", 0x10)], [SECURITY, 0]);
}

fn the_line_that_why_prints_mends_it() {
    let mut lines = String::from("{ everyone = true, list = true },\n");
    write("./rules", rules(&lines));
    let daemon = daemon("--rules rules");
    let mut client = Client::new("16");
    assert_eq!(client.add("a", 0x10), SECURITY);
    lines += &fix("a", "add_denied");
    reload(&daemon, rules(&lines));
    assert_eq!(client.add("a", 0x10), 0);
    assert!(!client.has("a"));
    run("svcmgr why").exits(1).says("a is denied");
    lines += &fix("a", "find_denied");
    reload(&daemon, rules(&lines));
    assert!(client.has("a"));
    run("svcmgr why").exits(0);

    // A name must not become a wider rule, or a second one.
    for name in ["*", r#"a"], add = ["b"#] {
        assert!(!client.has(name));
        assert!(!run(&format!("svcmgr why '{name}'"))
            .exits(1)
            .says("refused")
            .out
            .contains("{ user"));
    }
}

fn a_file_of_tables_is_mended_with_a_table() {
    let text = "version = 1\n[[allow]]\neveryone = true\nlist = true\n";
    write("./rules", text);
    let daemon = daemon("--rules rules");
    let mut client = Client::new("16");
    assert_eq!(client.add("a", 0x10), SECURITY);
    let table = fix("a", "add_denied");
    run("svcmgr why a").says(&format!("\n{table}\n"));
    reload(&daemon, format!("{text}{table}"));
    assert_eq!(client.add("a", 0x10), 0);
}

fn mistakes_are_told_in_the_files_own_terms() {
    let check = |text: &str| {
        write("./rules", text);
        run("servicemanager --rules rules --check")
    };
    for name in ["a, b", "a,b", "a.?", "a.[bc]", "a.{b,c}*", &"a".repeat(128)] {
        check(&format!("version = 1\nallow = [{{ user = 0, add = [\"{name}\"] }}]"))
            .exits(0)
            .says("rules:2")
            .says("matches no name");
    }
    assert!(!check(&rules("{ user = 0, add = [\"*\", \"a.b/c-d_*\"] }"))
        .exits(0)
        .err
        .contains("matches no"));
    for (text, said) in [
        ("version = \"1\"".into(), "expected a whole number"),
        (rules("{ user = 0, add = \"a\" }"), "expected a list"),
        (rules("{ user = 0, add = [1] }"), "expected a name in quotes"),
        (rules("{ user = 0, list = 1 }"), "expected true or false"),
        (rules("{ user = 0, lisst = true }"), "unknown key"),
    ] {
        check(&text).exits(19).says(said);
    }
}

fn doctor_shows_the_rules_and_a_failed_reload() {
    let good = rules("{ everyone = true, list = true },");
    write("./rules", &good);
    let daemon = daemon("--rules rules");
    assert!(!run("svcmgr doctor").exits(0).says("rules are in force").out.contains("warn"));
    write("./rules", "version = 2");
    daemon.signal(Signal::SIGHUP);
    daemon.await_line("keeping the old rules");
    run("svcmgr doctor").says("the last reload failed").says("rules:1");
    reload(&daemon, good);
    assert!(!run("svcmgr doctor").out.contains("warn"));
    reload(&daemon, rules("{ everyone = true, find = [\"a\"] },"));
    run("svcmgr doctor").says("may not list");
}

fn a_daemon_with_no_rules_outlives_sighup() {
    let daemon = daemon("--android 10");
    daemon.signal(Signal::SIGHUP);
    Client::new("10").ping();
    // That release has no service of this name.
    run("svcmgr wait manager").exits(0);
}

fn sighup_during_a_start_reaches_neither_daemon_nor_command() {
    write("./rules", rules("{ everyone = true, find = [\"*\"] },"));
    // Unlike a shell, this leaves its mask as it finds it. It never ends.
    write("./start", "#!/usr/bin/env -S tail -n 99 -F /proc/self/status");
    run("chmod +x start").exits(0);
    for options in ["", "--rules rules"] {
        let daemon = daemon(&format!("{options} --start-command ./start"));
        run("svcmgr --timeout 10ms wait --start lazy").exits(1);
        daemon.await_line("SigBlk:\t0000000000000000");
        for _ in 0..20 {
            daemon.signal(Signal::SIGHUP);
            Client::new("16").ping();
        }
    }
}

fn a_caller_that_may_not_look_is_told_so() {
    write("./rules", rules("{ everyone = true, add = [\"a\"] },"));
    let _daemon = daemon("--rules rules");
    let mut client = Client::new("16");
    assert_eq!(client.add("a", 0x10), 0);
    assert!(!run("svcmgr why a").exits(2).says("cannot tell").out.contains("is missing"));
    assert!(run("svcmgr --json why a").json()["found"].is_null());
    run("svcmgr why").exits(2).says("cannot tell");
}

fn the_example_works_as_shipped() {
    write("./rules", include_str!("../../init/rules.toml"));
    let _daemon = daemon("--rules rules");
    let _service = echo_service("a");
    run("svcmgr list").exits(0);
    let mut other = Client::with_uid("16", 1000);
    assert!(other.has("manager") && !other.has("a") && other.add("b", 0x10) == SECURITY);
}
