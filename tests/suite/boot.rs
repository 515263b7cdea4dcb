//! `binder-shim boot`, on a small image whose services are all `tests/guest.c`.

use crate::exec::{write_image, MACHINES};
use crate::shim::as_ordinary_user;
use black_box::process::*;
use nix::sys::signal::Signal;
use std::os::unix::process::ExitStatusExt;

scenarios![
    services_start_as_they_are_asked_for: Shim OwnShim Namespace Clang Emulator Libsepol,
    a_start_that_fails_says_why: Shim OwnShim Namespace Clang Emulator Libsepol,
    its_programs_share_a_world: Shim OwnShim Namespace Clang Emulator,
    the_policy_is_enforced_on_request: Shim OwnShim Namespace Clang Emulator Libsepol,
    all_ends_with_the_command: Shim OwnShim Namespace Clang Emulator,
];

const FAN: &str = "example.fan.IFan/default";
const SERVICES: &str = r#"
service fan /vendor/bin/fan register example.fan.IFan/default ${ro.product.name}
    interface aidl example.fan.IFan/default
    setenv SPEED fast
    socket fan stream+listen 0660
    user root
service labd /system/bin/guest register lab
    user root
service broken /system/bin/guest break
    interface aidl broken
    user root
service loud /system/bin/guest cat /vendor/etc/text
    interface aidl loud
    user root
service absent /vendor/bin/absent
    interface aidl absent
    user root
service unset /system/bin/guest ${ro.absent}
    interface aidl unset
    user root
"#;

/// The services are in an overlay, as a new HAL's would be.
fn write_phone() {
    write_image(MACHINES[0]);
    run("mv x86_64 image && install -D image/system/bin/guest mine/vendor/bin/fan").exits(0);
    write("mine/vendor/etc/init/lab.rc", SERVICES);
    write("image/vendor/etc/text", "one\x1b[2J\ntwo");
    let shell = "(type shell) (typeattributeset coredomain (shell))";
    let rules = "(allow hal_fan_default default_android_service (service_manager (find)))
        (allow client default_android_service (service_manager (add find)))";
    write(
        "image/system/etc/selinux/plat_sepolicy.cil",
        [include_str!("../phone.cil"), shell, rules].join("\n"),
    );
    write(
        "image/system/etc/selinux/plat_service_contexts",
        format!("{FAN} u:object_r:hal_fan_service:s0\n* u:object_r:default_android_service:s0"),
    );
    write(
        "image/system/etc/selinux/plat_file_contexts",
        "/vendor/bin/fan u:object_r:hal_fan_default_exec:s0",
    );
}

fn boot(options: &str, script: &str) -> Finished {
    write("./script", script);
    run(&format!("binder-shim boot image --overlay mine {options} -- sh -e script"))
}

fn services_start_as_they_are_asked_for() {
    write_phone();
    let script = format!(
        r#"svcmgr check {FAN} || sleep 0.3
        svcmgr check {FAN} || echo a check starts nothing
        svcmgr wait --start {FAN} -t 20s
        pid() {{ svcmgr --json info {FAN} | grep -o '"pid":[0-9]*' | head -1 | cut -d: -f2; }}
        first=$(pid)
        tr '\0' ' ' </proc/$first/environ
        test -S /proc/$first/root/dev/socket/fan
        binder-shim exec --service fan || echo status $?
        binder-shim exec guest set ctl.stop fan
        test ! -e /proc/$first
        binder-shim exec --service fan &
        svcmgr wait {FAN} -t 20s
        test $(pid) = $!
        svcmgr can hal_fan_default add {FAN}
        svcmgr label {FAN}"#
    );
    let booted = boot("", &script).exits(0).says("a check starts nothing");
    let booted = booted.says(&format!("starting fan for {FAN}")).says("starting labd for lab");
    let booted = booted.says("SPEED=fast").says("ANDROID_SOCKET_fan=");
    booted
        .says("BINDER_SHIM_LABEL=u:r:hal_fan_default:s0")
        .says("fan already runs")
        .says("status 125");

    let mut as_user = as_ordinary_user("XDG_CACHE_HOME=$PWD/users binder-shim boot image --overlay mine -- svcmgr wait --start lab -t 20s");
    finish(&mut as_user).exits(0);
}

fn a_start_that_fails_says_why() {
    write_phone();
    let reasons = [
        ("nothing", "cannot start nothing: no service of the rc files is known to serve it"),
        ("broken", "lab.rc:9) has died of SIGSEGV"),
        ("loud", "has ended with status 0"),
        (
            "absent",
            "[absent] binder-shim: cannot run /vendor/bin/absent: the image does not have it",
        ),
        ("unset", "needs the property ro.absent: give it with --property"),
    ];
    let ask = reasons.map(|(name, _)| format!("svcmgr wait --start {name} &")).join("\n");
    write("./script", ask + "\nwait");
    let booted = Running::start("binder-shim boot image --overlay mine -- sh script");
    reasons.iter().for_each(|(_, reason)| booted.await_line(reason));
    booted.await_line("/system/bin/guest (inner+");
    booted.await_line("[loud] one\\u{1b}[2J\n[loud] two\n");

    boot("", "binder-shim exec guest set ctl.start nothing")
        .exits(1)
        .says("no rc file has a service named nothing");
    run("binder-shim boot absent -- true").exits(125).says("absent");
    run("mkdir empty; binder-shim boot empty -- true").exits(125).says("holds no system");
    run("mkdir alone; cp $(command -v binder-shim) alone; PATH= alone/binder-shim boot image -- true")
        .exits(125)
        .says("needs svcmgr, beside binder-shim or on PATH");
    write("mine/vendor/etc/selinux/bad.cil", "(allow");
    boot("--enforce", "touch ran").exits(125).says("bad.cil").says("servicemanager cannot start");
    assert!(!std::path::Path::new("ran").exists());
    run("binder-shim run binder-shim exec guest").exits(125).says("needs --image");
}

fn its_programs_share_a_world() {
    write_phone();
    write("fake/speed", "42");
    let script = r#"guest() { binder-shim exec guest "$@"; }
        guest set a.b first
        guest until second >waiter &
        until test -s waiter; do sleep 0.05; done
        guest set a.b second
        wait $!
        guest until given
        ! guest set ro.given again || exit 9
        guest write /data/misc/lab/new
        guest cat /data/misc/lab/new
        guest cat /sys/class/fan/speed"#;
    let booted = boot("--data kept --bind fake:/sys/class/fan --property ro.given=given", script);
    booted.exits(0).says("42").says("cannot set ro.given");
    let read_back = "cd /; binder-shim exec guest cat /data/misc/lab/new";
    boot("--data kept", read_back).exits(0);
    boot("", read_back).exits(1);
}

fn the_policy_is_enforced_on_request() {
    write_phone();
    let script = format!(
        r#"binder-shim as client -- svcmgr serve lab &
        binder-shim as client -- svcmgr wait lab -t 20s
        binder-shim as client -- svcmgr wait --start {FAN} -t 20s
        svcmgr check {FAN} || echo hidden from the shell
        may() {{ binder-shim exec guest may u:r:$1:s0 u:object_r:hal_pump_hwservice:s0 hwservice_manager find; }}
        may client
        may stranger || echo the stranger may not
        may unknown || echo nor may an unknown domain"#
    );
    let enforced = boot("--enforce", &script).exits(0).says("hidden from the shell");
    let enforced = enforced.says("scontext=u:r:shell:s0").says("the stranger may not");
    enforced.says("tclass=hwservice_manager permissive=0").says("nor may an unknown domain");
    let lenient = boot("", &script).exits(0);
    assert!(!lenient.out.contains("may") && !lenient.out.contains("hidden"), "{lenient:?}");
}

fn all_ends_with_the_command() {
    write_phone();
    let is_gone = |pid: &str| !std::path::Path::new(&format!("/proc/{pid}")).exists();
    let leave = r#"svcmgr wait --start lab -t 20s
        (trap '' TERM; exec setsid sleep 1000) &
        { echo $!; svcmgr --json list | grep -o '"pid":[0-9]*' | cut -d: -f2; } >pids.new
        mv pids.new pids"#;
    // The output is read to its end, which would never come while any of them lived.
    boot("", &format!("{leave}\nexit 7")).exits(7);
    let pids = read("pids");
    assert!(pids.lines().count() >= 3 && pids.lines().all(is_gone), "{pids}");

    write("./script", format!("{leave}\necho ready\nsleep 1000"));
    let mut booted =
        Running::start("binder-shim boot image --overlay mine -- sh script").once_it_says("ready");
    booted.signal(Signal::SIGKILL);
    assert_eq!(booted.status().signal(), Some(libc::SIGKILL));
    until("all have ended", || read("pids").lines().all(is_gone));
    assert_eq!(
        run("binder-shim run --end-all sh -c 'sleep 1000 & echo hello' | cat").exits(0).out,
        "hello\n"
    );
}
