//! `why`.

use super::skus::Skus;
use crate::diagnosis::checks::{Finding, Link};
use crate::diagnosis::facts::{Daemon, LiveDaemon, Sources, SystemFacts};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::why::{self, Diagnosis, RootCause, Survey, Trouble, Troubled};
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use anyhow::{ensure, Result};
use serde::Serialize;
use std::path::PathBuf;

/// Say why a service is missing or hidden, and what fixes that
#[derive(Debug, clap::Args)]
#[command(
    after_help = "With --log or --root it needs no device.\n\nExample:\n  svcmgr why --log boot.txt\n\n\
    Exit status: 0 no trouble, 1 trouble, 2 could not tell, or FILE is no Android log."
)]
pub struct Arguments {
    /// [default: every service that is in trouble, the worst first]
    name: Option<String>,
    /// The image: a directory, an .img or a zip [default: the daemon's own; on a device, /]
    #[arg(long, value_name = "IMAGE")]
    root: Option<PathBuf>,
    /// A saved logcat, dmesg, console or bugreport, a directory of logs, or - ; repeatable [default:
    /// on a device, logcat and dmesg]
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,
    #[command(flatten)]
    skus: Skus,
}

#[derive(Serialize)]
struct Answer<'a, T> {
    #[serde(flatten)]
    body: &'a T,
    caveats: &'a [String],
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let has_other_sources = arguments.root.is_some() || !arguments.log.is_empty();
    let daemon = match LiveDaemon::connect(global) {
        Err(_) if has_other_sources => None,
        connected => Some(connected?),
    };
    answer(arguments, daemon.as_ref().map(|it| it as &dyn Daemon), global, out)
}

pub fn answer(
    arguments: &Arguments,
    daemon: Option<&dyn Daemon>,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    let sources = Sources {
        root: arguments.root.clone(),
        logs: arguments.log.clone(),
        choices: arguments.skus.choices(),
    };
    let system = SystemFacts::gather(daemon, &sources, global)?;
    let caveats = &system.caveats;
    let verdict = match &arguments.name {
        Some(name) => {
            let (diagnosis, verdict) = why::diagnose(&system, name)?;
            out.either(&Answer { body: &diagnosis, caveats }, |out| {
                print_one(&diagnosis, verdict, &system, out)
            });
            verdict
        }
        None => {
            ensure!(
                daemon.is_some() || system.log.is_read(),
                "no manager answers and no log is named: give a NAME or --log, or use `svcmgr lint`"
            );
            let survey = why::survey(&system)?;
            let is_blind = !system.log.is_read() && !system.knows_what_is_registered();
            ensure!(
                !survey.is_clean() || !is_blind,
                "cannot tell: this caller may not list the services, and sees no log (--log names one)"
            );
            out.either(&Answer { body: &survey, caveats }, |out| match system.log.is_read() {
                true => print_causes(&survey, &system, out),
                false => print_survey(&survey, out),
            });
            survey.is_clean().into()
        }
    };
    if !out.is_json {
        caveats.iter().for_each(|caveat| out.note(caveat));
    }
    Ok(verdict)
}

fn print_finding(bullet: &str, finding: &Finding, out: &mut Output) {
    let place = finding.place().map(|place| format!(" ({place})")).unwrap_or_default();
    out.line(format!("{bullet} {}{place}", finding.message));
    if let Some(quote) = &finding.logged {
        out.line(format!("    {quote}"));
    }
    match &finding.fix {
        Some(Fix::Rules(lines)) if lines.len() > 1 => {
            out.tagged(Colour::Yellow, "    fix:", "");
            lines.iter().for_each(|line| out.line(line));
        }
        Some(fix) => out.tagged(Colour::Yellow, "    fix:", &fix.to_string()),
        None => {}
    }
}

fn print_findings(findings: &[Finding], out: &mut Output) {
    findings.iter().for_each(|finding| print_finding("-", finding, out));
}

fn print_one(diagnosis: &Diagnosis, verdict: Verdict, system: &SystemFacts, out: &mut Output) {
    let (colour, state) = match (diagnosis.found, verdict) {
        (Some(true), _) => (Colour::Green, "is registered"),
        (Some(false), _) => (Colour::Red, "is missing"),
        (None, Verdict::No) => (Colour::Red, "does not reach its clients"),
        (None, Verdict::Yes) if system.log.is_read() => {
            (Colour::Green, "is in no trouble that the log shows")
        }
        (None, Verdict::Yes) => (Colour::Green, "should work: each link holds"),
        (None, Verdict::Unknown) => (Colour::Yellow, "may or may not be there: cannot tell"),
    };
    out.tagged(colour, &diagnosis.name, state);
    print_findings(&diagnosis.findings, out);
    if system.daemon.is_none() && diagnosis.root_cause().is_none() {
        print_unknown_links(diagnosis, out);
    }
}

/// Those that are unknown for one reason share a line.
fn print_unknown_links(diagnosis: &Diagnosis, out: &mut Output) {
    let mut unknown = Vec::<(&str, Vec<Link>)>::new();
    for standing in &diagnosis.links {
        let Some(reason) = standing.reason else { continue };
        match unknown.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, links)) => links.push(standing.link),
            None => unknown.push((reason, vec![standing.link])),
        }
    }
    for (reason, links) in unknown {
        let questions = Vec::from_iter(links.iter().map(|link| link.question())).join("; ");
        out.line(format!("- unknown, as {reason}: whether {questions}"));
    }
}

fn state_of(service: &Troubled) -> &'static str {
    match service.trouble {
        Trouble::Awaited => "is awaited",
        Trouble::Denied => "is denied",
        Trouble::Died => "has died",
        Trouble::Absent => "is declared, but absent",
        Trouble::Asked => "was asked for, and is absent",
    }
}

fn print_survey(survey: &Survey, out: &mut Output) {
    /// The root cause, and one more.
    const FINDINGS_SHOWN: usize = 2;
    if survey.is_clean() {
        out.line("no service is known to be in trouble");
    }
    print_findings(&survey.findings, out);
    for service in &survey.services {
        let Diagnosis { name, findings, .. } = &service.diagnosis;
        if service.trouble == Trouble::Asked {
            out.tagged(Colour::Bold, name, state_of(service));
            continue;
        }
        out.tagged(Colour::Red, name, state_of(service));
        print_findings(&findings[..findings.len().min(FINDINGS_SHOWN)], out);
    }
    print_hints(survey, out);
}

fn print_hints(survey: &Survey, out: &Output) {
    if survey.is_cut {
        out.note("there are more than the daemon tells at once");
    }
    if !survey.services.is_empty() {
        out.note("`svcmgr why NAME` says more of one");
    }
}

fn print_names(start: &str, names: &[String], survey: &Survey, out: &mut Output) {
    const NAMES_SHOWN: usize = 8;
    for name in names.iter().take(NAMES_SHOWN) {
        let Some(service) = survey.services.iter().find(|it| it.diagnosis.name == *name) else {
            continue;
        };
        let waits = service.waits.as_ref().map(|(first, count)| {
            format!(" ({}, from {}:{})", counted(*count, "time"), first.file, first.line)
        });
        out.line(format!("{start} {name} {}{}", state_of(service), waits.unwrap_or_default()));
    }
    if names.len() > NAMES_SHOWN {
        out.line(format!("{start} {} more, which --json lists", names.len() - NAMES_SHOWN));
    }
}

fn print_causes(survey: &Survey, system: &SystemFacts, out: &mut Output) {
    const CAUSES_SHOWN: usize = 12;
    const ASKED_SHOWN: usize = 3;
    for (number, RootCause { finding, further, explains }) in
        (1..).zip(survey.causes.iter().take(CAUSES_SHOWN))
    {
        print_finding(&format!("{number}."), finding, out);
        for other in further {
            let mut other = other.clone();
            other.logged.take_if(|quote| Some(&*quote) == finding.logged.as_ref());
            print_finding("    and", &other, out);
        }
        print_names("    so", explains, survey, out);
    }
    if survey.causes.len() > CAUSES_SHOWN {
        out.line(format!(
            "and {} more causes, which --json lists",
            survey.causes.len() - CAUSES_SHOWN
        ));
    }
    if !survey.unexplained.is_empty() {
        let hint =
            if system.image.is_none() { "(--root with the image may tell more)" } else { "" };
        out.tagged(Colour::Red, "Not explained:", hint);
        print_names("   ", &survey.unexplained, survey, out);
    }
    let asked = survey.services.iter().filter(|it| it.trouble == Trouble::Asked);
    let asked = Vec::from_iter(asked.map(|it| it.diagnosis.name.as_str()));
    if !asked.is_empty() {
        let more = if asked.len() > ASKED_SHOWN {
            format!(" and {} more", asked.len() - ASKED_SHOWN)
        } else {
            String::new()
        };
        let names = asked[..asked.len().min(ASKED_SHOWN)].join(", ");
        out.line(format!("Asked for in vain, as happens on healthy devices too: {names}{more}"));
    }
    if survey.is_clean() {
        let lines = counted(system.log.files.iter().map(|(_, lines)| lines).sum(), "line");
        out.line(format!("no service is known to be in trouble, from {lines} of log"));
    }
    print_hints(survey, out);
}
