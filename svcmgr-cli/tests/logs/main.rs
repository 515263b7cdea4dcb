//! `svcmgr why --log` on whole logs.

mod forms;
mod harm;
mod sketch;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sketch::*;
use svcmgr::diagnosis::log::WORDINGS;

/// A few of the table's samples, each in a run of seconds, in logcat's format or the kernel's.
fn any_log() -> impl Strategy<Value = String> {
    let runs =
        prop::collection::vec((0..WORDINGS.len(), 0..40_u32, 1..12_u32, 648..652_u32), 0..10);
    (runs, any::<bool>()).prop_map(|(runs, is_logcat)| {
        let add = |log: Sketch, (row, first, length, pid): (usize, u32, u32, u32)| {
            log.each(first..first + length, pid, &format!("E a: {}", WORDINGS[row].2))
        };
        let log = runs.into_iter().fold(Sketch::lasting(40), add);
        if is_logcat {
            log.logcat()
        } else {
            log.dmesg()
        }
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    /// Files are read in the order of their names, so the logs change names too.
    #[test]
    fn the_order_of_files_never_changes_the_verdict([a, b, c] in [any_log(), any_log(), any_log()]) {
        let files = [("a", &a[..]), ("b", &b), ("c", &c)];
        let report = svcmgr("--json why --log a --log b --log c", &files);
        prop_assert_eq!(&report.out, &svcmgr("--json why --log c --log a --log b", &files).out);
        let renamed = svcmgr("--json why --log a b c", &[("a", &c), ("b", &b), ("c", &a)]);
        prop_assert_eq!(report.code, renamed.code);
    }
}
