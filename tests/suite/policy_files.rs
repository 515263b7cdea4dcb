//! An image's policy with no kernel: `--sepolicy`, `svcmgr can`, and the cures that `why` gives.

use crate::diagnosis::{finding, fix};
use crate::vintf::DEVICE_MANIFEST;
use black_box::client::{Client, SECURITY};
use black_box::process::*;
use black_box::selinux::{hang_up, in_domain, with_shim_label, BASE_POLICY};

scenarios![
    what_cannot_be_decided_is_denied: Shim Secilc,
    constraints_are_honoured: Shim Libsepol,
    a_cil_file_adds_to_an_image: Shim Libsepol,
    can_answers_as_the_daemon_does: Shim Libsepol,
    each_printed_rule_and_label_mends: Shim Libsepol,
    no_rule_is_offered_that_the_policy_cannot_take: Shim Libsepol,
    a_policy_newer_than_the_host_is_answered: Shim Libsepol,
];

pub const POLICY: &str = "root/system/etc/selinux/plat_sepolicy.cil";
pub const CONTEXTS: &str = "root/system/etc/selinux/plat_service_contexts";

pub fn write_image(more_policy: &str) {
    let attribute = "(typeattribute service_manager_type) (roletype object_r service_manager_type)";
    write(POLICY, [BASE_POLICY, attribute, more_policy].join("\n"));
    write(CONTEXTS, include_str!("../vm/service_contexts"));
}

pub fn append(path: &str, line: &str) {
    write(path, format!("{}\n{line}\n", read(path)));
}

/// Does what a fix says. The image keeps its policy as CIL, so each rule is put into that.
pub fn apply(fix: &str) {
    for step in fix.split(" and add to ") {
        let step = step.trim_start_matches("add to ");
        match step.split_once(": ").unwrap_or(("the policy", step)) {
            ("the policy", rules) => rules.split_inclusive([';', ')']).for_each(apply_rule),
            (file @ ("service_contexts" | "hwservice_contexts" | "file_contexts"), line) => {
                append(&format!("root/system/etc/selinux/plat_{file}"), line)
            }
            ("the manifest", entry) => write(
                DEVICE_MANIFEST,
                read(DEVICE_MANIFEST).replace("</manifest>", &format!("{entry}</manifest>")),
            ),
            _ => panic!("cannot follow {fix:?}"),
        }
    }
}

/// The macros do what AOSP's do.
fn apply_rule(rule: &str) {
    let words =
        Vec::from_iter(rule.split([' ', ',', ':', ';', '(', ')']).filter(|word| !word.is_empty()));
    let calls = |from: &str, to: &str| format!("(allow {from} {to} (binder (call transfer)))");
    let text = match words[..] {
        ["type", name, ref attributes @ ..] => {
            let sets = attributes.iter().map(|it| format!(" (typeattributeset {it} ({name}))"));
            format!("(type {name}){}", String::from_iter(sets))
        }
        ["allow", source, target, class, what] => {
            format!("(allow {source} {target} ({class} ({what})))")
        }
        ["init_daemon_domain", domain] => {
            format!("(typetransition init {domain}_exec process {domain})")
        }
        ["binder_use", domain] => calls(domain, "servicemanager"),
        ["hwbinder_use", domain] => calls(domain, "hwservicemanager"),
        ["binder_call", client, server] => calls(client, server),
        ["hal_server_domain", domain, hal] => format!("(typeattributeset {hal}_server ({domain}))"),
        [] => return,
        _ => panic!("cannot follow {rule:?}"),
    };
    append(POLICY, &text);
}

fn start() -> Running {
    daemon("--android 14 --root root --sepolicy root")
}

fn client(domain: &str) -> Client {
    in_domain(domain, || Client::new("14"))
}

fn what_cannot_be_decided_is_denied() {
    write_image("");
    append(CONTEXTS, "odd u:object_r:undefined_service:s0");
    let daemon = start();
    let mut server = client("mediaserver");
    assert_eq!(server.add("media.player", 0x10), 0);
    assert!(!Client::new("14").has("media.player") && !client("stranger").has("media.player"));
    daemon.await_line("does not define the label u:r:stranger:s0");
    assert_eq!(client("lenient").add("odd", 0x10), SECURITY);
    run("svcmgr doctor").says("may not list").says("next binder-shim as shell -- svcmgr list");
    run("binder-shim as shell -- svcmgr list").exits(0).says("media.player");
    assert!(in_domain("shell", || fix("media.player", "find_denied")).contains("binder-shim as"));
    write(POLICY, "(nonsense");
    daemon.signal(nix::sys::signal::Signal::SIGHUP);
    daemon.await_line("keeping the old policy");
    assert!(client("shell").has("media.player"));

    let refused = |policy: &str| {
        run(&format!("servicemanager --root root --sepolicy {policy} /dev/vndbinder")).exits(16)
    };
    refused("root").says("plat_sepolicy.cil");
    refused("absent").says("absent");
    write("./base.cil", BASE_POLICY);
    run("secilc -o policy -f /dev/null base.cil").exits(0);
    let mut bytes = std::fs::read("policy").unwrap();
    write("./cut", &bytes[..bytes.len() - 40]);
    refused("cut").says("cut");
    bytes[16] = 99;
    write("./newer", bytes);
    refused("newer").says("version 99");
}

fn a_cil_file_adds_to_an_image() {
    write_image("(type mine) (roletype r mine)");
    write("./mine.cil", "(allow mine service_manager_service (service_manager (find)))");
    let can =
        |options| run(&format!("svcmgr --android 14 can mine find manager --root root {options}"));
    can("--sepolicy root").exits(1);
    can("--sepolicy root --sepolicy mine.cil").exits(0);
    let _daemon = daemon("--android 14 --root root --sepolicy mine.cil --sepolicy root");
    run("binder-shim as mine -- svcmgr check manager").exits(0);
    write("bare/system/build.prop", "");
    can("--sepolicy bare --sepolicy mine.cil").exits(2).says("has no plat_sepolicy.cil");
}

fn constraints_are_honoured() {
    write_image("(mlsconstrain (service_manager (find)) (eq l1 l2))");
    let _daemon = start();
    let mut server = client("mediaserver");
    assert_eq!(server.add("media.player", 0x10), 0);
    assert!(client("shell").has("media.player"));
    assert!(!with_shim_label("u:r:shell:s0:c0", || Client::new("14")).has("media.player"));
    let denied = in_domain("shell", || finding("media.player", "find_denied"));
    assert!(denied["fix"].is_null() && denied["text"].to_string().contains("constraint"));
    run("svcmgr can u:r:shell:s0:c0 find media.player --root root").exits(1).says("constraint");
}

fn can_answers_as_the_daemon_does() {
    write_image("");
    let _daemon = start();
    let mut answers = Vec::new();
    for domain in ["shell", "mediaserver", "system_server", "untrusted_app", "lenient"] {
        for name in ["media.player", "activity", "unknown"] {
            let may_add = client(domain).add(name, 0x10) == 0;
            run(&format!("svcmgr can {domain} add {name} --root root")).exits(i32::from(!may_add));
            answers.push(may_add);
        }
    }
    assert_eq!(answers.iter().filter(|&&may| may).count(), 5);
    run("svcmgr can shel list --root root").exits(2).says("did you mean shell");
    let many =
        run("printf '# a note\\nshell list # another\\nhal list\\n' | svcmgr can - --root root")
            .exits(1);
    many.says("shell may list").says("hal may not list");
    write("questions", "\u{feff}# a note\rshell list\rhal list\r");
    run("svcmgr can - --root root <questions").exits(1).says("shell may list");
    run("echo '# only a note' | svcmgr can - --root root").exits(0).says("has no question");

    let question = "svcmgr --json can hal add brand.new --root root";
    let fixes = run(question).exits(1).json()["fixes"].take();
    fixes.as_array().unwrap().iter().for_each(|fix| apply(fix.as_str().unwrap()));
    run(question).exits(0);
}

fn each_printed_rule_and_label_mends() {
    write_image("");
    append(CONTEXTS, "odd u:object_r:undefined_service:s0\na.IFoo/one u:object_r:hal_service:s0");
    let daemon = start();
    let mend = |name: &str, causes: &[&str]| {
        let answer = in_domain("shell", || run(&format!("svcmgr --json why {name}"))).json();
        let findings = answer["findings"].as_array().unwrap().iter();
        let about_access = |it: &&serde_json::Value| {
            it["fix"].is_string() && it["cause"] != "not_declared" && it["cause"] != "held_up"
        };
        let cured = Vec::from_iter(findings.filter(about_access));
        assert_eq!(Vec::from_iter(cured.iter().map(|it| &it["cause"])), causes, "{answer:#}");
        cured.iter().for_each(|it| apply(it["fix"].as_str().unwrap()));
        hang_up(&daemon);
    };
    let mut hal = client("hal");
    let mut app = client("untrusted_app");
    for (name, causes) in [
        ("media.player", &["add_denied"][..]),
        ("3d.new", &["default_label", "add_denied"]),
        ("odd", &["add_denied"]),
        ("a.IFoo/second", &["default_label"]),
    ] {
        assert_eq!(hal.add(name, 0x10), SECURITY);
        mend(name, causes);
        assert_eq!(hal.add(name, 0x10), 0, "{name}");
        assert!(!app.has(name));
        mend(name, &["find_denied"]);
        assert!(app.has(name));
    }
    write(CONTEXTS, read(CONTEXTS).replace("*  ", "#"));
    hang_up(&daemon);
    assert_eq!(hal.add("bare", 0x10), SECURITY);
    mend("bare", &["no_label", "add_denied"]);
    assert_eq!(hal.add("bare", 0x10), 0);
}

fn no_rule_is_offered_that_the_policy_cannot_take() {
    write_image("(neverallow hal mediaserver_service (service_manager (add)))");
    let _daemon = start();
    assert_eq!(client("hal").add("media.player", 0x10), SECURITY);
    let denied = in_domain("shell", || finding("media.player", "add_denied"));
    assert!(denied["fix"].is_null() && denied["text"].to_string().contains("neverallow"));

    // Nor a label for a name that is only misspelt.
    let mut server = client("system_server");
    assert_eq!(server.add("activity", 0x10), 0);
    assert!(!server.has("activty"));
    let answer =
        in_domain("shell", || run("svcmgr why activty")).says("fix: use the name activity");
    assert_eq!(answer.out.matches("fix:").count(), 1, "{}", answer.out);
}

fn a_policy_newer_than_the_host_is_answered() {
    write_image("(policycap from_the_future) (allowx shell self (future_kind binder (0x12)))");
    let note = "do not bear on Binder: future_kind rules, policycap from_the_future";
    let can = |question| run(&format!("svcmgr can {question} --root root"));
    assert_eq!(can("shell find activity").exits(0).says(note).err.lines().count(), 1);
    can("shell add activity").exits(1);
    start().await_line(note);
    // What could bear on Binder is never left out.
    write_image("(future_deny shell system_service (service_manager (find)))");
    can("shell find activity").exits(2).says("future_deny");
}
