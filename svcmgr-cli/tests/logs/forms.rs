//! Logs as people have them.

use crate::sketch::*;
use serde_json::json;

/// Only the pids tell that thermal's server is the one that waits for the fan.
fn stuck() -> Sketch {
    Sketch::lasting(20)
        .at(1, 1, "I init: ... started service 'thermald' has pid 700")
        .at(1, 650, r#"F linker: CANNOT LINK EXECUTABLE "/vendor/bin/fand": library "libspin.so" not found"#)
        .waits(2..=20, 700, "example.fan.IFan/default")
        .waits(2..=20, 800, "thermal")
}

#[test]
fn each_format_that_has_pids_gives_the_same_cause() {
    let studio = stuck().written(|second, pid, _, tag, message| {
        let header = json!({"pid": pid, "tag": tag, "timestamp": {"seconds": second}});
        format!("{:#},", json!({"header": header, "message": message}))
    });
    let mut logs = vec![format!("{{\n  \"logcatMessages\": [\n{studio}]\n}}\n")];
    for format in [
        "TIME PID PID L TAG: TEXT",
        "2026-TIME +0100 system PID PID L TAG: TEXT",
        "SECOND.000 PID PID L TAG: TEXT",
        "TIME L/TAG(PID): TEXT",
        "L/TAG(PID): TEXT",
        "L(PID) TEXT  (TAG)",
        "L(PID:PID) TEXT",
        "[ TIME PID:PID L/TAG ]\nTEXT\n",
        "Jan 02 03:04:05 host waydroid[99]: TIME PID PID L TAG: TEXT",
    ] {
        logs.push(stuck().written(|second, pid, level, tag, message| {
            let line = format.replace('L', level).replace("TIME", &time(second));
            let line = line.replace("SECOND", &second.to_string()).replace("TAG", tag);
            line.replace("PID", &format!("{pid:5}")).replace("TEXT", message)
        }));
    }
    for log in logs {
        let report = why(&log).json();
        let cause = &report["causes"][0];
        assert_eq!(
            cause["text"],
            r#"/vendor/bin/fand cannot be linked: library "libspin.so" not found"#
        );
        assert_eq!(cause["explains"], json!(["example.fan.IFan/default", "thermal"]), "{log}");
    }
}

#[test]
fn formats_with_no_pids_give_what_they_can() {
    let tag = stuck().written(|_, _, level, tag, message| format!("{level}/{tag:8}: {message}"));
    let raw = stuck().written(|_, _, _, _, message| message.into());
    for log in [tag, raw] {
        assert_causes(&log, &["libspin.so", "thermal is awaited in vain"]);
    }
    let quoting = Sketch::lasting(2000).waits(0..9, 7, "a").at(9, 7, "I a: [    1.000000] text");
    let raw = quoting.at(30, 7, COMPLETED).written(|_, _, _, _, message| message.into());
    assert_healthy(&raw, "The boot completed.");
}

#[test]
fn a_wrapped_log_is_no_all_clear() {
    let log = Sketch::lasting(20).each(0..20, 7, &format!("I a: {}", "word ".repeat(20))).logcat();
    let wrap = |line: &str| {
        Vec::from_iter(line.as_bytes().chunks(80).map(String::from_utf8_lossy)).join("\n")
    };
    assert_eq!(why(&log).code, 0);
    assert_eq!(why(&Vec::from_iter(log.lines().map(wrap)).join("\n")).code, 2);
    assert_eq!(why(&log.repeat(9).replace('\n', " ")).code, 2);
}

#[test]
fn logs_beyond_a_limit_are_no_all_clear() {
    let run = format!("--------- beginning of main\n{}", Sketch::lasting(9).logcat());
    assert_eq!([8, 9].map(|boots| why(&run.repeat(boots)).code), [0, 2]);

    let section = format!("------ SYSTEM LOG (logcat) ------\n{run}");
    let report = |boots| format!("== dumpstate: 2026-01-02\n{}", section.repeat(boots));
    assert_eq!([64, 65].map(|boots| why(&report(boots)).code), [0, 2]);

    let start = |number| format!("[    1.000000] init: starting service 'job{number}'...\n");
    let starts = String::from_iter((0..4000).map(start));
    let code = |copies| {
        let arguments = format!("why --log{}", " log".repeat(copies));
        svcmgr(&arguments, &[("log", &starts)]).code
    };
    assert_eq!([24, 25].map(code), [0, 2]);
}

#[test]
fn the_words_after_a_log_are_more_logs_or_a_name() {
    let (calm, stuck) = (Sketch::lasting(9).logcat(), stuck().logcat());
    let files = [("a.txt", &calm[..]), ("b.txt", &stuck), ("thermal/x", "")];
    assert!(svcmgr("why --log a.txt b.txt", &files).out.contains("1. /vendor/bin/fand"));
    assert!(svcmgr("why --log a.txt b.txt thermal", &files).out.starts_with("thermal does not"));
    assert_eq!(svcmgr("why --log a.txt one two", &files).code, 2);
}

#[test]
fn a_bugreport_is_judged_by_its_present_logs() {
    let (calm, stuck) = (Sketch::lasting(60).logcat(), stuck().logcat());
    let report = |sections: &[(&str, &str)]| {
        let section = |(title, text): &(&str, &str)| format!("------ {title} (cat) ------\n{text}");
        format!("== dumpstate: 2026-01-02\n{}", String::from_iter(sections.iter().map(section)))
    };
    assert_eq!(why(&report(&[("SYSTEM LOG", &stuck), ("EVENT LOG", &calm)])).code, 1);
    let healthy = report(&[("SYSTEM LOG", &calm), ("LAST LOGCAT", &stuck), ("DUMPSYS", &stuck)]);
    let beside_it = |path| svcmgr("why --log all", &[("all/one/report", &healthy), (path, &stuck)]);
    for attachment in ["all/one/FS/data/logcat", "all/one/dumpstate_board.txt"] {
        assert_eq!(beside_it(attachment).code, 0, "{attachment}");
    }
    for later in ["all/one/logcat", "all/one/FSCK", "all/FS/logcat", "all/other/FS/logcat"] {
        assert_eq!(beside_it(later).code, 1, "{later}");
    }
    assert_eq!(why(&report(&[("LAST LOGCAT", &calm), ("DUMPSYS", &calm)])).code, 2);
    let tombstone = "*** *** *** ***\npid: 650, tid: 650, name: fand  >>> /vendor/bin/fand <<<\n";
    assert_eq!(why(tombstone).code, 2);
    let panic = "[   50.000000] Kernel panic - not syncing: SError\n";
    assert_causes(&report(&[("SYSTEM LOG", &calm), ("LAST KMSG", panic)]), &["SError"]);
}

#[test]
fn the_seconds_of_one_log_do_not_count_for_another() {
    let booted = Sketch::booting(60).at(20, 1, COMPLETED).dmesg();
    assert_eq!(why(&(stuck().logcat() + &booted)).code, 1);
}
