//! The report on a log: how far the boot came, the causes, and a count of the rest.

use super::text::{self, Line};
use crate::diagnosis::log::Log;
use crate::diagnosis::why::{RootCause, Survey, Troubled};
use crate::terminal::output::Output;
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use std::collections::HashMap;

/// The whole report has at most 30 lines, and four of them are not the causes'.
const LINES_FOR_CAUSES: usize = 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Screen,
    All,
}

impl Extent {
    fn limit(self, on_a_screen: usize) -> usize {
        match self {
            Extent::Screen => on_a_screen,
            Extent::All => usize::MAX,
        }
    }
}

pub fn print(survey: &Survey, log: &Log, extent: Extent, out: &mut Output) {
    if let Some(course) = &survey.boot {
        out.line(&course.text);
    }
    let services =
        HashMap::from_iter(survey.services.iter().map(|it| (it.diagnosis.name.as_str(), it)));
    let mut room = extent.limit(LINES_FOR_CAUSES);
    for (index, cause) in survey.causes.iter().enumerate() {
        let mut lines = of_cause(index + 1, cause, &services, extent);
        if lines.len() > room && index > 0 {
            out.line(format!(
                "--all shows {}.",
                counted((survey.causes.len() - index) as u64, "more cause")
            ));
            break;
        }
        lines.truncate(room);
        room -= lines.len();
        text::print(lines, out);
    }
    let lines = counted(log.lines, "line");
    match survey.verdict(log) {
        Verdict::Yes => {
            out.line(format!("In {lines} of log, no service is known to be in trouble."))
        }
        Verdict::Unknown if log.doubts.is_empty() => out.line(format!(
            "Its {lines} show no harm so far. A log that goes on for longer would tell."
        )),
        Verdict::Unknown => out.line("The log is not whole, so it may hide some harm."),
        Verdict::No => {}
    }
    print_remarks(survey, extent, out);
}

fn print_remarks(survey: &Survey, extent: Extent, out: &mut Output) {
    if survey.remarks.is_empty() {
        return;
    }
    let remarks = counted(survey.remarks.len() as u64, "remark");
    let count = format!("{remarks} about failures that seem to have done no harm");
    match extent {
        Extent::Screen => out.line(format!("--all shows {count}.")),
        Extent::All => {
            out.line(format!("{count}:"));
            text::print_findings(&survey.remarks, out);
        }
    }
}

fn of_cause(
    number: usize,
    cause: &RootCause,
    services: &HashMap<&str, &Troubled>,
    extent: Extent,
) -> Vec<Line> {
    const FURTHER_SHOWN: usize = 3;
    const CONSEQUENCES_SHOWN: usize = 4;
    let RootCause { finding, further, explains, effects, alike, .. } = cause;
    let mut lines = text::of_finding(&format!("{number}."), finding);
    for other in further.iter().take(extent.limit(FURTHER_SHOWN)) {
        let mut other = other.clone();
        other.logged.take_if(|quote| Some(&*quote) == finding.logged.as_ref());
        lines.extend(text::of_finding("    and", &other));
    }
    let mut consequences =
        Vec::from_iter(effects.iter().map(|it| format!("    so {}", it.message)));
    consequences
        .extend(explains.iter().filter_map(|name| Some(of_service(services.get(name.as_str())?))));
    consequences.extend(alike.iter().map(|it| format!("    likewise {}", it.message)));
    let hidden = further.len().saturating_sub(extent.limit(FURTHER_SHOWN))
        + consequences.len().saturating_sub(extent.limit(CONSEQUENCES_SHOWN));
    lines.extend(consequences.into_iter().take(extent.limit(CONSEQUENCES_SHOWN)).map(Line::Plain));
    lines.extend(
        (hidden > 0).then(|| Line::Plain(format!("    and {hidden} more, which --all shows"))),
    );
    lines
}

fn of_service(service: &Troubled) -> String {
    let waits = service.waits.as_ref().map(|(first, count)| {
        format!(" ({}, from {}:{})", counted(*count, "time"), first.file, first.line)
    });
    format!(
        "    so {} {}{}",
        service.diagnosis.name,
        text::state_of(service),
        waits.unwrap_or_default()
    )
}
