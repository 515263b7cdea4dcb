//! The sentences that say what `lint` has checked, what it could not, and how to get the rest.

use crate::diagnosis::checks::{Link, Remedy};
use crate::diagnosis::lint::{Report, Unchecked};
use crate::terminal::output::Output;
use crate::terminal::words::counted;
use std::collections::BTreeSet;

pub fn print(report: &Report, shows_all: bool, out: &mut Output) {
    out.line(what_was_checked(report));
    for gaps in report.unchecked.chunk_by(|one, next| one.remedy == next.remedy) {
        let services = BTreeSet::from_iter(gaps.iter().flat_map(|gap| &gap.services));
        let services = counted(services.len() as u64, "service");
        let (why, advice) = match gaps[0].remedy {
            Remedy::WholeImage => (
                format!("The image lacks files that a full check of {services} needs."),
                "To check the rest, lint all of the device's own partition images together.",
            ),
            Remedy::Device => (
                format!("For {services}, the files cannot show every link."),
                "On a running device, `svcmgr why NAME` checks the rest.",
            ),
            Remedy::Mending => (
                format!("For {services}, a fault keeps some links from being checked."),
                "Mend it, and lint again.",
            ),
        };
        if shows_all {
            out.line(format!("{why} {advice}"));
            gaps.iter().for_each(|gap| out.line(in_full(gap)));
        } else {
            out.line(format!("{why} {} {advice}", example(gaps)));
        }
    }
}

fn what_was_checked(report: &Report) -> String {
    let links = report.services * Link::COUNT;
    let services = counted(report.services, "service");
    let way = "that lead from an rc file to a client";
    match report.checked_links {
        _ if links == 0 => "The image names no service, so no link was checked.".into(),
        checked if checked == links => {
            format!("For {services}, all {links} links {way} were checked.")
        }
        checked => format!("For {services}, {checked} of the {links} links {way} were checked."),
    }
}

fn example(gaps: &[Unchecked]) -> String {
    let Some(gap) = gaps.iter().max_by_key(|gap| gap.services.len()) else { return String::new() };
    let name = &gap.services[0];
    let likewise = match gap.services.len() - 1 {
        0 => String::new(),
        more => format!(" The same is true of {more} more."),
    };
    format!(
        "For {name} it is unknown whether {}, as {}.{likewise}",
        gap.link.question(),
        gap.reason
    )
}

fn in_full(gap: &Unchecked) -> String {
    let names = gap.services.join(", ");
    format!(
        "    For each of these it is unknown whether {}, as {}: {names}",
        gap.link.question(),
        gap.reason
    )
}
