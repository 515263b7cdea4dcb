//! What is harm and what is not, and which cause comes first.

use crate::sketch::*;

const FAN: &str = "example.fan.IFan/default";
const BOOTED: &str = "The boot completed.";
const EXIT: &str = "I init: Service 'lampd' (pid PID) exited with status 1";
const RETIRED: &str = "E HidlServiceManagement: Service example.tally@1.0::ITally/default must be in VINTF manifest in order to register/get.";
const THROWS: &str = "E AndroidRuntime: *** FATAL EXCEPTION IN SYSTEM PROCESS: main
E AndroidRuntime: java.lang.RuntimeException: Failed to start
E AndroidRuntime: \tat com.android.server.SystemServer.run(SystemServer.java:1)
E AndroidRuntime: Caused by: java.lang.IllegalStateException: no fan curve";

fn booted(seconds: u32) -> Sketch {
    Sketch::booting(seconds).at(5, 900, SYSTEM_SERVER).at(20, 500, COMPLETED)
}

fn crash(program: &str) -> String {
    format!("F DEBUG: pid: PID, ppid: 1, tid: PID, name: a  >>> {program} <<<\nF DEBUG: Abort message: 'no wheel'")
}

#[test]
fn refusals_that_lead_to_nothing_are_remarks_with_no_fix() {
    let denial = "E SELinux: avc:  denied  { add } for pid=650 uid=1000 name=kettle scontext=u:r:kettled:s0 tcontext=u:object_r:default_android_service:s0 tclass=service_manager permissive=0";
    let void = "E servicemanager: NULL VINTF MANIFEST!: device";
    let log = booted(60).at(3, 300, denial).at(3, 300, void).at(6, 900, RETIRED).logcat();
    assert_healthy(&log, BOOTED);
    assert_eq!(why(&log).json()["remarks"].as_array().unwrap().len(), 2);
    assert!(!why(&log).out.contains(r#""fix":""#));
    assert_eq!(svcmgr("why --log log", &[("log", &log)]).out.lines().count(), 3);
}

#[test]
fn a_wait_is_harm_only_if_it_lasts_to_the_end() {
    assert_healthy(&booted(60).waits(3..50, 700, FAN).logcat(), BOOTED);
    assert_healthy(&booted(60).waits(58..=60, 700, FAN).logcat(), BOOTED);
    assert_causes(&booted(60).waits(50..=60, 700, FAN).logcat(), &["is awaited in vain"]);
    assert_causes(&Sketch::lasting(1).waits([1; 9], 700, FAN).logcat(), &["is awaited in vain"]);
    let asked = format!("I servicemanager: Since '{FAN}' could not be found, trying to start it");
    assert_healthy(&booted(60).each((0..=60).step_by(5), 300, &asked).dmesg(), BOOTED);
    assert_causes(&booted(60).each(50..=60, 300, &asked).dmesg(), &["is awaited in vain"]);
    let dead = booted(60).anew([57], &crash("/vendor/bin/fand")).waits(58..=60, 700, FAN);
    assert_causes(&dead.logcat(), &["fand aborted once: no wheel"]);
}

#[test]
fn a_hidl_clients_two_lines_are_one_wait() {
    let name = "example.fan@1.0::IFan/default";
    let again = format!("I HidlServiceManagement: getService: Trying again for {name}...");
    let log = booted(60).each(51..=60, 700, &again);
    assert_causes(&log.logcat(), &["in vain (10 times)"]);
    assert_causes(&log.waits(51..=60, 700, name).logcat(), &["in vain (10 times)"]);
}

#[test]
fn what_fails_in_a_shutdown_is_no_harm() {
    let request = "I init: Received sys.powerctl='reboot,' from pid: 900 (system_server)";
    let failure = "E init: Service with 'reboot_on_failure' option failed, shutting down system.";
    let down = |log: Sketch| log.at(40, 1, request).at(41, 1, failure).anew([42, 44, 46], EXIT);
    let log = down(booted(50)).waits(41..=50, 700, FAN);
    assert_healthy(&log.dmesg(), "The boot completed; then it was shut down.");
    assert_causes(&down(booted(50)).waits(30..=50, 700, FAN).dmesg(), &[FAN]);
}

#[test]
fn a_reboot_is_harm_if_nobody_asked_for_it() {
    let restart = |reason| format!("I reboot: Restarting system with command '{reason}'");
    assert_causes(&Sketch::lasting(50).at(50, 1, &restart("recovery")).dmesg(), &["'recovery'"]);
    let late = Sketch::lasting(400).at(400, 1, &restart("recovery"));
    assert_healthy(&late.dmesg(), "The device was running; then it was shut down.");
    assert_causes(&booted(400).at(400, 1, &restart("RescueParty")).dmesg(), &["'RescueParty'"]);
    let recovery =
        Sketch::booting(50).at(0, 1, "I init: First stage mount skipped (recovery mode)");
    assert_eq!(why(&recovery.at(50, 1, &restart("")).dmesg()).code, 0);
}

#[test]
fn a_failure_that_the_boot_outlives_has_not_ended_it() {
    for text in [
        "I reset: the last reason was Kernel panic - not syncing: SError",
        "E fan: Unable to handle kernel paging request",
        "E init: Failed to mount /fans: No such device",
    ] {
        assert_healthy(&booted(60).at(0, 1, text).dmesg(), BOOTED);
    }
    let version = "I About: Linux version 6.1.0 (builder@host)";
    assert_healthy(&booted(60).at(50, 3000, version).logcat(), BOOTED);
}

#[test]
fn init_says_why_before_it_gives_up() {
    let log = Sketch::booting(4).at(4, 1, "F init: Duplicate prefix match detected for 'fan.'");
    for end in [
        "F init: InitFatalReboot: signal 6",
        "F a: Kernel panic - not syncing: Attempted to kill init!",
    ] {
        assert_causes(&log.clone().at(4, 1, end).dmesg(), &["Duplicate prefix match"]);
    }
    let policy =
        log.at(4, 1, "F init: Unable to open SELinux policy\nF init: InitFatalReboot: signal 6");
    assert_causes(&policy.dmesg(), &["cannot load the SELinux policy"]);
}

#[test]
fn zygote_and_system_server_die_of_one_cause() {
    let deaths = "E Zygote: Exit zygote because system server (pid PID) has terminated
I init: Service 'zygote' (pid 1PID) received signal 9";
    let log = Sketch::booting(20).anew([10, 15, 20], deaths);
    assert_causes(&log.logcat(), &["system_server died 3 times"]);
    let late = booted(60).anew([50], deaths).waits(51..=60, 700, "activity");
    assert_causes(&late.logcat(), &["system_server died once"]);
    let log = log.anew([9, 14, 19], &crash("/system/bin/surfaceflinger"));
    assert_causes(&log.logcat(), &["surfaceflinger"]);
}

#[test]
fn a_program_is_harm_while_it_keeps_dying() {
    let oneshot = format!("{EXIT} oneshot service took 1 seconds in background");
    let threads = format!("{0}\n{0}\n{0}", crash("/vendor/bin/fand"));
    for (seconds, text) in [
        (&[50, 55][..], EXIT),
        (&[3, 8, 13], EXIT),
        (&[50, 55, 60], &oneshot),
        (&[50, 55, 60], "I init: Service 'lampd' (pid PID) received signal 9"),
        (&[20, 30, 40, 50, 60], "I init: Service 'lampd' (pid PID) exited with status 0"),
        (&[50, 55, 60], &crash("com.example.knobs")),
        (&[60], &threads),
    ] {
        assert_healthy(&booted(60).anew(seconds.iter().copied(), text).logcat(), BOOTED);
    }
    for (text, cause) in [
        (EXIT, "lampd exited 5 times, with status 1"),
        ("I init: Service 'lampd' (pid PID) exited with status 0", "init restarts it each time"),
        ("F libc: Fatal signal 11 (SIGSEGV), code 1 in tid PID (a), pid PID (lampd)", "lampd died"),
        (
            "E lampd: panicked at src/main.rs:1:1:\nE lampd: no bulb",
            "lampd panicked 5 times: no bulb",
        ),
        ("E lampd: there is no bulb", "lampd ended 5 times"),
    ] {
        assert_causes(&booted(60).anew((40..=60).step_by(5), text).logcat(), &[cause]);
    }
    let varied = booted(60).anew([50], EXIT).anew([55], &EXIT.replace("s 1", "s 2"));
    let varied = varied.anew([60], "I init: Service 'lampd' (pid PID) received signal 6");
    assert_causes(&varied.logcat(), &["lampd died 3 times"]);
}

#[test]
fn crashes_of_long_ago_are_no_harm() {
    let old = |day: &str, second, program| {
        Sketch { lines: Vec::new() }.anew([second], &crash(program)).logcat().replace("01-02", day)
    };
    let days = ["12-01", "12-05", "12-09"].into_iter().zip(1..);
    let mut log = String::from_iter(days.map(|(day, second)| old(day, second, "/vendor/bin/fand")));
    log += &old("12-20", 9, "system_server");
    assert_healthy(&(log + &Sketch::lasting(9).logcat()), "The device was running.");
}

#[test]
fn one_death_of_a_vital_program_is_harm_until_the_boot_completes() {
    for program in ["/system/bin/surfaceflinger", "/system/bin/servicemanager", "system_server"] {
        assert_causes(&Sketch::booting(10).anew([8], &crash(program)).logcat(), &["no wheel"]);
        assert_healthy(&booted(30).anew([8], &crash(program)).logcat(), BOOTED);
        assert_causes(&booted(30).anew([28], &crash(program)).logcat(), &["no wheel"]);
    }
}

#[test]
fn what_stops_the_boot_comes_first_and_then_what_blocks_clients() {
    let zygote = "I init: Service 'zygote' (pid 600) received signal 9";
    let log = Sketch::booting(60)
        .anew((3..60).step_by(5), EXIT)
        .waits(5..=60, 700, FAN)
        .waits(5..=60, 701, "activity")
        .anew([20, 35, 50], &format!("{SYSTEM_SERVER}\n{RETIRED}\n{THROWS}"))
        .at(50, 1, zygote);
    let exception = "system_server died 3 times, of an exception: java.lang.RuntimeException: Failed to start, caused by java.lang.IllegalStateException: no fan curve";
    assert_causes(&log.logcat(), &[exception, FAN, "lampd exited"]);
    assert_eq!(why(&log.logcat()).json()["causes"][0]["explains"][0], "activity");
}

#[test]
fn a_watchdog_leads_back_to_what_system_server_waited_for() {
    let watchdog =
        "W Watchdog: *** WATCHDOG KILLING SYSTEM PROCESS: Blocked in handler on main thread";
    let link =
        r#"F linker: CANNOT LINK EXECUTABLE "/vendor/bin/fand": library "libspin.so" not found"#;
    let log = Sketch::booting(80).at(5, 900, SYSTEM_SERVER).at(70, 900, watchdog);
    assert_causes(&log.logcat(), &["killed by its watchdog: Blocked in handler"]);
    assert_causes(&log.waits(6..70, 900, FAN).at(3, 650, link).logcat(), &["libspin.so"]);
}

#[test]
fn a_dead_manager_explains_every_wait_even_with_no_pids() {
    let conflict = "E SELinux: /vendor/etc/selinux/vendor_service_contexts: Multiple different specifications for fan";
    let death = "I init: Service 'servicemanager' (pid PID) received signal 6";
    let wait = "E client: Waited for servicemanager.ready for a second, waiting another...";
    let log = Sketch::booting(20).anew([5, 10, 15], &format!("{conflict}\n{death}"));
    let log = log.each(3..=20, 700, wait).waits(3..=20, 701, FAN).dmesg();
    assert_causes(&log, &["cannot load its contexts"]);
    let check = "F servicemanager: Check failed: gSehandle != nullptr";
    let critical = "F init: critical process 'servicemanager' exited 4 times before boot completed";
    let log =
        Sketch::booting(15).anew([5, 10, 15], &format!("{check}\n{death}")).at(15, 1, critical);
    assert_causes(&log.dmesg(), &["cannot load its contexts"]);
}

#[test]
fn one_name_gets_no_all_clear_when_every_service_is_in_trouble() {
    let codes = |log: Sketch| {
        ["why --log log", "why kettle --log log"]
            .map(|arguments| svcmgr(arguments, &[("log", &log.logcat())]).code)
    };
    for text in [
        "E client: Waited for servicemanager.ready for a second, waiting another...",
        "E ProcessState: Binder driver protocol(8) does not match user space protocol(7)! ioctl() return value: 0",
        "F a: Kernel panic - not syncing: SError",
        &crash("/system/bin/surfaceflinger"),
    ] {
        assert_eq!(codes(booted(60).anew(50..=60, text)), [1, 2], "{text}");
    }
    assert_eq!(codes(booted(60).anew([50, 55, 60], EXIT).waits(50..=60, 700, FAN)), [1, 0]);
}

#[test]
fn a_programs_last_line_in_the_kernels_log_is_found_by_its_name() {
    let log = Sketch::booting(4)
        .at(3, 300, "E fand: cannot read /vendor/fans")
        .at(3, 1, "I init: Service 'fand-bootstrap' (pid 300) exited with status 1")
        .at(3, 1, "E init: Service with 'reboot_on_failure' option failed, shutting down system.");
    assert_causes(&log.dmesg(), &["cannot read /vendor/fans"]);
}

#[test]
fn a_service_that_starts_later_was_not_stopped_by_init() {
    let twice =
        "E init: /vendor/etc/init/fan.rc: 1: ignored duplicate definition of service 'fand'";
    let log = booted(60).at(1, 1, twice).waits(50..=60, 700, FAN);
    assert_causes(&log.logcat(), &["does not accept"]);
    assert_causes(&log.at(3, 1, "I init: starting service 'fand'...").logcat(), &["in vain"]);
}

#[test]
fn programs_that_fail_for_one_reason_are_one_cause() {
    let fail = |log: Sketch, number: u32| {
        let text = format!(
            "E init: cannot execv('/bin/tool{number}'). See the README.md for tips: Permission denied\n\
             I init: Service 'job{number}' (pid PID) exited with status 127"
        );
        log.anew([number, number + 20, number + 40], &text)
    };
    let log = (10..20).fold(Sketch::booting(60), fail).dmesg();
    assert_causes(&log, &["Permission denied"]);
}

#[test]
fn many_causes_fit_a_screen() {
    let wait = |log: Sketch, number| log.waits(50..=60, 700, &format!("name{number}"));
    let log = (0..40).fold(booted(60), wait).logcat();
    let lines = |arguments| svcmgr(arguments, &[("log", &log)]).out.lines().count();
    assert!((20..=30).contains(&lines("why --log log")) && lines("why --all --log log") > 120);
}

#[test]
fn an_unfinished_boot_is_no_all_clear() {
    let early = Sketch::booting(30).at(5, 900, SYSTEM_SERVER).at(6, 900, RETIRED);
    assert_eq!(why(&early.waits(10..=30, 700, "activity").logcat()).code, 2);
    assert_causes(&Sketch::booting(200).dmesg(), &["came no further in the 197 seconds"]);
    let muted = "W printk: init: 30 output lines suppressed due to ratelimiting";
    assert_eq!(why(&Sketch::booting(200).at(3, 1, muted).dmesg()).code, 2);
}

#[test]
fn each_boot_of_a_file_is_judged_by_itself() {
    let good = booted(60).anew([60], EXIT).dmesg();
    assert_healthy(&good.repeat(20), BOOTED);
    let stuck = Sketch::booting(60).waits(5..=60, 700, FAN).dmesg();
    assert_healthy(&(stuck.clone() + &good), BOOTED);
    assert_causes(&(good.clone() + &stuck), &[FAN]);
    let panic = Sketch::booting(3).at(3, 1, "F panic: Kernel panic - not syncing: SError").dmesg();
    assert_causes(&(good + &panic.repeat(3)), &["SError"]);
}

#[test]
fn a_flipped_bit_makes_no_new_name() {
    let counted = |name| format!("E init: updatable process '{name}' exited 4 times in 4 minutes");
    let log = booted(60).each([40, 45, 50, 55], 1, &counted("lamp-1"));
    assert_causes(&log.clone().at(60, 1, &counted("lemp-1")).dmesg(), &["lamp-1"]);
    assert_causes(&log.at(60, 1, &counted("lamp-3")).dmesg(), &["lamp-1", "lamp-3"]);
}
