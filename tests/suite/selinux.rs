//! SELinux under `tests/vm/policy.cil`: enforced by a real kernel, and on the shim by `--sepolicy`.

use crate::diagnosis::finding;
use crate::vintf::{hal, manifest, DEVICE_MANIFEST};
use black_box::client::{Client, Release, Reply, SECURITY};
use black_box::parcel::data;
use black_box::process::is_on_kernel;
use black_box::process::*;
use black_box::selinux::*;
use black_box::{raw, sys};

scenarios![
    add_find_and_list_in_every_format: Labels,
    the_order_of_checks_shows_in_the_audit_log: Labels,
    labels_match_prefixes_up_to_android_7: Labels,
    a_name_without_a_label_is_denied_even_when_permissive: Labels,
    permissive_domains_and_modes_are_followed_at_once: Labels,
    a_policy_reload_is_followed_at_once: Labels,
    contexts_are_reloaded_and_a_bad_file_keeps_the_old: Labels,
    the_vendor_daemon_keeps_its_own_contexts: Labels,
    the_label_is_the_kernels_on_both_nodes: Labels,
    labels_are_looked_up_by_pid_only_on_an_old_kernel: Selinux,
    a_closed_proc_causes_no_denial: Selinux,
    it_never_starts_unable_to_decide: Selinux,
    every_aidl_method_is_checked: Labels,
    an_accessors_label_is_checked_too: Labels,
    check_service_access_answers_for_others: Labels,
    check_service_access_asks_about_the_accessor_too: Labels,
    why_gives_the_line_that_mends_it: Labels,
    a_steady_lookup_allocates_nothing: Selinux,
    the_demonstration_runs: Selinux,
];

const CONTEXTS: &str = include_str!("../vm/service_contexts");
const PLAYER: &str = "media.player";

fn write_contexts() {
    write("./service_contexts", CONTEXTS);
}

pub fn start(arguments: &str) -> Running {
    write_contexts();
    load_policy("base");
    set_enforcing(true);
    confined_daemon(arguments, 0)
}

fn labelled(release: &str) -> Running {
    start(&format!("--android {release} --service-contexts service_contexts"))
}

fn client(domain: &str, release: &str) -> Client {
    in_domain(domain, || Client::new(release))
}

fn player(release: &str) -> Client {
    let mut server = client("mediaserver", release);
    assert_eq!(server.add(PLAYER, 0x10), 0);
    server
}

fn audit_lines(daemon: &Running) -> Vec<String> {
    daemon.log().lines().filter_map(|line| Some(line[line.find("avc:")?..].into())).collect()
}

fn add_find_and_list_in_every_format() {
    let uid = nix::unistd::geteuid();
    let pid = std::process::id();
    for release in ["5", "7", "9", "10", "11", "16"] {
        let daemon = labelled(release);
        let mut server = player(release);
        let mut shell = client("shell", release);
        let mut app = client("untrusted_app", release);
        assert!(shell.has(PLAYER) && shell.list().contains(&PLAYER.into()));
        assert_eq!(audit_lines(&daemon), [""; 0]);
        assert!(!app.has(PLAYER));
        assert_eq!([shell.add(PLAYER, 0x10), server.add("unknown", 0x10)], [-1, -1]);
        let index = if app.release.is_aidl() { data() } else { data().i32(0) };
        match app.call("listServices", index.i32(15)) {
            Reply::Status(status) => assert_eq!(status, -1),
            reply => assert_eq!(reply.exception(), SECURITY),
        }
        let (details, list_details) = match Release::named(release).1 {
            ..70 => (format!("service={PLAYER}"), String::new()),
            70..110 => (format!("service={PLAYER} pid={pid} uid={uid}"), String::new()),
            _ => (
                format!("pid={pid} uid={uid} name={PLAYER}"),
                format!("pid={pid} uid={uid} name=service_manager"),
            ),
        };
        let line = |what, details, target| {
            format!(
                "avc:  denied  {{ {what} }} for {details} scontext=u:r:untrusted_app:s0 \
                 tcontext={target} tclass=service_manager permissive=0"
            )
        };
        let lines = audit_lines(&daemon);
        assert_eq!(lines.len(), 4);
        assert_eq!(lines[0], line("find", details, "u:object_r:mediaserver_service:s0"));
        assert!(lines[2].contains("{ add }") && lines[2].contains("default_android_service"));
        assert_eq!(lines[3], line("list", list_details, "u:r:servicemanager:s0"));
    }
}

fn the_order_of_checks_shows_in_the_audit_log() {
    for (release, lines_for_a_miss) in [("5", 1), ("6", 0), ("10", 0), ("11", 1)] {
        let daemon = labelled(release);
        assert!(!client("untrusted_app", release).has(PLAYER));
        assert_eq!(audit_lines(&daemon).len(), lines_for_a_miss, "{release}");
    }
}

fn labels_match_prefixes_up_to_android_7() {
    write("./more", "media.player.own u:object_r:hal_service:s0");
    for (release, expected) in [("7", 0), ("8", -1)] {
        let files = "--service-contexts service_contexts --service-contexts more";
        let _daemon = start(&format!("--android {release} {files}"));
        let mut server = player(release);
        let names = ["media.player2", "media.player.own2", "media.play"];
        assert_eq!(names.map(|name| server.add(name, 0x10)), [expected, -1, -1]);
    }
}

fn a_name_without_a_label_is_denied_even_when_permissive() {
    write("./contexts", "media.player u:object_r:mediaserver_service:s0\n");
    let _daemon = start("--service-contexts contexts");
    if is_on_kernel() {
        set_enforcing(false);
    }
    assert_eq!(client("lenient", "16").add("unknown", 0x10), SECURITY);
    in_domain("shell", || finding("unknown", "no_label"));
}

fn permissive_domains_and_modes_are_followed_at_once() {
    let daemon = labelled("16");
    let _server = player("16");
    let mut lenient = client("lenient", "16");
    let mut app = client("untrusted_app", "16");
    assert!(lenient.has(PLAYER) && lenient.has(PLAYER));
    // `--sepolicy` has no permissive mode.
    let modes = [true, true, !is_on_kernel(), true];
    for is_enforcing in modes {
        set_enforcing(is_enforcing);
        assert_eq!(app.has(PLAYER), !is_enforcing);
    }
    let modes =
        Vec::from_iter(audit_lines(&daemon).iter().map(|line| line.ends_with("permissive=1")));
    assert_eq!(
        modes,
        [true, false, false, is_on_kernel(), false],
        "each real denial is logged, cached or not"
    );
}

fn a_policy_reload_is_followed_at_once() {
    let daemon = labelled("16");
    let _server = player("16");
    let mut app = client("untrusted_app", "16");
    for (policy, is_allowed) in
        [("base", false), ("changed", true), ("base", false), ("changed", true)]
    {
        reload_policy(&daemon, policy);
        assert_eq!([app.has(PLAYER), app.has(PLAYER)], [is_allowed; 2], "{policy}");
    }
    assert!(!app.has("activity"));
    let lines = audit_lines(&daemon);
    assert_eq!(lines.len(), 8, "`dontaudit` silences the last");
    assert!(lines[7].starts_with("avc:  granted  { find }"), "{lines:?}");
}

fn contexts_are_reloaded_and_a_bad_file_keeps_the_old() {
    let path = "root/system/etc/selinux/plat_service_contexts";
    write(path, CONTEXTS);
    let daemon = start("--root root");
    let mut server = player("16");
    write(
        "root/vendor/etc/selinux/vendor_service_contexts",
        "new u:object_r:mediaserver_service:s0",
    );
    assert_eq!(server.add("new", 0x10), SECURITY);
    reload_policy(&daemon, "base");
    assert_eq!(server.add("new", 0x10), 0);
    write(path, "\nlonely\n");
    reload_policy(&daemon, "base");
    assert!(server.has(PLAYER) && server.has("new"));
    daemon.await_line("plat_service_contexts:2");
}

fn the_vendor_daemon_keeps_its_own_contexts() {
    write("root/system/etc/selinux/plat_service_contexts", "* u:object_r:mediaserver_service:s0");
    write("root/vendor/etc/selinux/vndservice_contexts", "* u:object_r:hal_service:s0");
    let daemon = start("--vendor --android 8 --root root /dev/vndbinder");
    let open = |domain| in_domain(domain, || Client::on("/dev/vndbinder", "8", 1 << 20));
    for _ in 0..2 {
        assert_eq!([open("hal").add("a", 0x10), open("mediaserver").add("a", 0x10)], [0, -1]);
        reload_policy(&daemon, "base");
    }
}

/// Each client's label is the one it opened the device with; its pid would give `kernel`.
fn the_label_is_the_kernels_on_both_nodes() {
    let _daemon = labelled("11");
    let _server = player("11");
    let mut shell = client("shell", "11");
    for handle in [0, shell.get("manager")] {
        let found = shell.transact(handle, 2, 0, &shell.token().str(PLAYER));
        assert_eq!(found.data().objects().len(), 1);
    }
    let mut app = client("untrusted_app", "11");
    assert!(!in_domain("shell", || app.has(PLAYER)));
}

fn labels_are_looked_up_by_pid_only_on_an_old_kernel() {
    assert!(!labelled("9").log().contains("by pid"));
    sys::fake_syscall(libc::SYS_ioctl, Some(raw::SET_CONTEXT_MGR_EXT), libc::EINVAL);
    let daemon = labelled("9");
    let mut client = Client::new("9");
    daemon.await_line("looking them up by pid");
    assert_eq!(in_domain("shell", || client.add(PLAYER, 0x10)), -1);
    // A one-way call has no pid, and must not get the daemon's own label.
    let add_manager = client.token().str("manager").local(0x10).words(&[0, 8]);
    client.transact(0, 3, raw::ONE_WAY, &add_manager);
    assert_eq!(in_domain("mediaserver", || client.add(PLAYER, 0x10)), 0);
    assert_eq!(in_domain("shell", || client.list()), [PLAYER]);
}

fn a_closed_proc_causes_no_denial() {
    let _daemon = labelled("16");
    let mut server = player("16");
    load_policy("closed");
    run("echo 0 >/proc/sys/kernel/printk_ratelimit; dmesg -c").exits(0);
    in_domain("mediaserver", || {
        assert_eq!(server.watch_clients(PLAYER, 0x10, 0x20), 0);
        assert_eq!(server.unregister(PLAYER, 0x10), 0);
    });
    // The kernel logs in order, so once a denial of our own is there, any earlier one would be.
    let other = in_domain("mediaserver", || Running::start("sleep 60"));
    in_domain("servicemanager", || run(&format!("cat /proc/{}/stat", other.pid())).exits(1));
    until("that denial is logged", || run("dmesg").out.contains("comm=\"cat\""));
    assert!(!run("dmesg").out.contains("comm=\"servicemanager\""));
    load_policy("base");
}

fn it_never_starts_unable_to_decide() {
    write_contexts();
    daemon("--service-contexts service_contexts").await_line("SELinux is enforcing, because");
    run("servicemanager --root .").exits(17).says("service_contexts");
    run("printf 'a b\\nc\\n' >bad; servicemanager --service-contexts bad").exits(17).says("bad:2");
    run("servicemanager-plain --service-contexts service_contexts").exits(16).says("--selinux off");
    Running::start("servicemanager-plain --selinux off").once_it_says("SELinux is off");
    let hidden = "mount --bind /dev/null /sys/fs/selinux/access";
    let line =
        format!("unshare -m sh -c '{hidden}; servicemanager --service-contexts service_contexts'");
    run(&line).exits(16).says("no decisions");
}

fn every_aidl_method_is_checked() {
    let hals = hal(r#"updatable-via-apex="x""#, "IFoo/one", "") + &hal("", "IFoo/two", "");
    write(DEVICE_MANIFEST, manifest("device", &hals));
    write("./more", "a.b.IFoo/one u:object_r:hal_service:s0");
    let _daemon = start("--root root --service-contexts service_contexts --service-contexts more");
    let mut app = client("untrusted_app", "16");
    let name = || data().str("a.b.IFoo/one");
    let object = app.local(0x10);
    for (method, arguments) in [
        ("registerForNotifications", name().then(&object)),
        ("unregisterForNotifications", name().then(&object)),
        ("registerClientCallback", name().then(&object).then(&object)),
        ("tryUnregisterService", name().then(&object)),
        ("isDeclared", name()),
        ("updatableViaApex", name()),
        ("getConnectionInfo", name()),
        ("getDeclaredInstances", data().str("a.b.IFoo")),
        ("getUpdatableNames", data().str("x")),
        ("getServiceDebugInfo", data()),
    ] {
        assert_eq!(app.call(method, arguments).exception(), SECURITY, "{method}");
    }
    let visible = client("hal", "16").call("getDeclaredInstances", data().str("a.b.IFoo"));
    assert_eq!(visible.data(), data().words(&[0, 1]).str("one"));
    in_domain("untrusted_app", || run("svcmgr stats")).exits(2).says("list");
}

fn an_accessors_label_is_checked_too() {
    write(
        DEVICE_MANIFEST,
        manifest("device", &hal("", "IFoo/vm", "<accessor>activity</accessor>")),
    );
    write("./more", "a.b.IFoo/vm u:object_r:hal_service:s0\na.b.IFoo/x u:object_r:hal_service:s0");
    let _daemon = start("--root root --service-contexts service_contexts --service-contexts more");
    let mut hal = client("hal", "16");
    assert_eq!([hal.add("a.b.IFoo/x", 0x10), hal.add("a.b.IFoo/vm", 0x10)], [0, SECURITY]);
}

fn check_access(asker: &str, label: &str, permission: &str, name: &str) -> Reply {
    let fields = data().str(label).words(&[7, 1000]);
    let context = data().i32(1).u32(4 + fields.bytes.len() as u32).then(&fields);
    client(asker, "16").call("checkServiceAccess", context.str(name).str(permission))
}

fn check_service_access_asks_about_the_accessor_too() {
    write(
        DEVICE_MANIFEST,
        manifest("device", &hal("", "IFoo/vm", "<accessor>activity</accessor>")),
    );
    let line = |instance| format!("a.b.IFoo/{instance} u:object_r:hal_service:s0\n");
    write("./more", line("vm") + &line("x"));
    let _daemon = start("--root root --service-contexts service_contexts --service-contexts more");
    // The HAL may find the instances, but not the accessor.
    for (asker, subject, expected) in
        [("shell", "shell", 0), ("shell", "hal", SECURITY), ("hal", "shell", SECURITY)]
    {
        let ask =
            |name| check_access(asker, &format!("u:r:{subject}:s0"), "find", name).exception();
        assert_eq!([ask("a.b.IFoo/x"), ask("a.b.IFoo/vm")], [0, expected], "{asker} {subject}");
    }
}

fn check_service_access_answers_for_others() {
    let _daemon = labelled("16");
    let ask = |asker, label, permission| check_access(asker, label, permission, PLAYER);
    assert_eq!(ask("shell", "u:r:mediaserver:s0", "find").data(), data().words(&[0, 1]));
    for (asker, label, permission) in [
        ("shell", "u:r:untrusted_app:s0", "find"),
        ("shell", "u:r:mediaserver:s0", "add"),
        ("shell", "u:r:mediaserver:s0", "other"),
        ("shell", "", "find"),
        ("shell", "u:r:shell:s0 u:object_r:system_service:s0", "find"),
        ("untrusted_app", "u:r:mediaserver:s0", "find"),
    ] {
        assert_eq!(
            ask(asker, label, permission).exception(),
            SECURITY,
            "{asker} {label} {permission}"
        );
    }
}

fn why_gives_the_line_that_mends_it() {
    let _daemon = labelled("16");
    let watch =
        in_domain("shell", || Running::start("svcmgr --json watch")).once_it_says("watching");
    assert_eq!(client("hal", "16").add(PLAYER, 0x10), SECURITY);
    assert!(!client("untrusted_app", "16").has(PLAYER));
    assert_eq!(client("hal", "16").add("new.one", 0x10), SECURITY);
    watch.await_line(r#""event":"denied""#);
    in_domain("shell", || {
        let fix = |name, cause| finding(name, cause)["fix"].as_str().unwrap().to_owned();
        assert_eq!(fix(PLAYER, "add_denied"), "allow hal mediaserver_service:service_manager add;");
        assert_eq!(
            fix(PLAYER, "find_denied"),
            "allow untrusted_app mediaserver_service:service_manager find;"
        );
        assert!(fix("new.one", "default_label").ends_with("new.one u:object_r:new_one_service:s0"));
        assert_eq!(run("svcmgr --json doctor").exits(0).json()["selinux"], "enforcing");
        run("svcmgr list").exits(0).says("u:r:servicemanager:s0");
    });
}

fn a_steady_lookup_allocates_nothing() {
    use std::os::unix::fs::FileExt;
    write_contexts();
    load_policy("base");
    set_enforcing(true);
    let line = "counted-daemon --service-contexts service_contexts";
    let daemon = in_domain("servicemanager", || Running::start(line)).once_it_says("serving");
    let counter = daemon.log().lines().next().unwrap().parse().unwrap();
    let memory = std::fs::File::open(format!("/proc/{}/mem", daemon.pid())).unwrap();
    let _server = player("16");
    let mut clients = ["8", "16"].map(|release| client("shell", release));
    let mut allocations_after_lookups = || {
        for client in &mut clients {
            for _ in 0..50 {
                assert!(client.has(PLAYER) && !client.has("activity"));
                assert_eq!(client.call("getService", data().str(PLAYER)).data().objects().len(), 1);
            }
        }
        let mut count = [0; 8];
        memory.read_exact_at(&mut count, counter).unwrap();
        u64::from_ne_bytes(count)
    };
    let warm = allocations_after_lookups();
    assert!(warm > 0);
    assert_eq!(allocations_after_lookups(), warm);
}

fn the_demonstration_runs() {
    load_policy("base");
    set_enforcing(true);
    run("sh /bin/demo")
        .exits(0)
        .says("avc:  denied  { find }")
        .says("hidden from isolated")
        .says("it died");
}
