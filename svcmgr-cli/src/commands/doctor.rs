//! `doctor`.

use crate::diagnosis::doctor;
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::verdict::Verdict;

pub fn run(global: &GlobalOptions, out: &mut Output) -> Verdict {
    let report = doctor::examine(global);
    out.either(&report, |out| {
        report.passed.iter().for_each(|text| out.tagged(Colour::Green, "ok  ", text));
        report.warnings.iter().for_each(|text| out.tagged(Colour::Yellow, "warn", text));
        report.problem.iter().for_each(|text| out.tagged(Colour::Red, "FAIL", text));
        if !report.nodes.is_empty() {
            out.line(format!("     these exist: {}", report.nodes.join(", ")));
        }
        out.tagged(Colour::Bold, "next", &report.next);
    });
    report.problem.is_none().into()
}
