//! `why`.

mod causes;
mod text;

use super::image_options::ImageOptions;
use crate::diagnosis::checks::Link;
use crate::diagnosis::facts::{Daemon, LiveDaemon, Sources, SystemFacts};
use crate::diagnosis::why::{self, Course, Diagnosis, Survey, Trouble};
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::verdict::Verdict;
use anyhow::{ensure, Result};
use causes::Extent;
use serde::Serialize;
use std::path::{Path, PathBuf};
use text::{print_findings, state_of};

/// Say why a service is missing or hidden, and what fixes that
#[derive(Debug, clap::Args)]
#[command(
    after_help = "With --log or --root, this command needs no device.\n\nExample:\n  svcmgr why --log boot.txt\n\n\
    The exit status is 0 if there is no trouble, and 1 if there is. It is 2 if svcmgr could not \
    tell, as when a log is garbled, is not Android's, or ends before the boot does."
)]
pub struct Arguments {
    /// The name of the service. With no name, every service that is in trouble is shown, the worst
    /// first
    #[arg(value_name = "NAME")]
    words: Vec<String>,
    /// Read this Android image. An image is a directory, an .img file or a zip. If it is repeated,
    /// a later image replaces the partitions that it has. The default is the daemon's image, which
    /// on a device is /
    #[arg(long, visible_alias = "image", value_name = "IMAGE")]
    root: Vec<PathBuf>,
    /// Read this saved logcat, dmesg, console output, journal or bugreport. It may be a zip, a gzip
    /// file or a directory of logs, or - for standard input. More files may follow it. On a device,
    /// the default is logcat and dmesg
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,
    /// Show every cause in a log, and also the failures that did no harm
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    image: ImageOptions,
}

impl Arguments {
    /// The shell turns `--log *.txt` into one value and some words. A directory may be named like a
    /// service, so it is a log only beside another directory.
    fn name_and_logs(&self) -> Result<(Option<&str>, Vec<PathBuf>)> {
        let is_like = |word: &Path, log: &PathBuf| word.is_file() || word.is_dir() && log.is_dir();
        let is_log = |word: &&String| self.log.iter().any(|log| is_like(word.as_ref(), log));
        let (logs, names): (Vec<_>, Vec<_>) = self.words.iter().partition(is_log);
        if let [one, other, ..] = &names[..] {
            anyhow::bail!("give at most one NAME: neither {one} nor {other} is a log file");
        }
        let logs = self.log.iter().cloned().chain(logs.into_iter().map(PathBuf::from));
        Ok((names.first().map(|name| name.as_str()), logs.collect()))
    }
}

#[derive(Serialize)]
struct Answer<'a, T> {
    #[serde(flatten)]
    body: &'a T,
    caveats: &'a [String],
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let has_other_sources = !arguments.root.is_empty() || !arguments.log.is_empty();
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
    let (name, logs) = arguments.name_and_logs()?;
    let sources = Sources { recipe: arguments.image.recipe(&arguments.root), logs };
    let system = SystemFacts::gather(daemon, &sources, global)?;
    let caveats = &system.caveats;
    let verdict = match name {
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
                "no service manager answers. Name a log with --log, name a service, or use `svcmgr lint`"
            );
            let survey = why::survey(&system)?;
            let is_blind = !system.log.is_read() && !system.knows_what_is_registered();
            ensure!(
                !survey.is_clean() || !is_blind,
                "cannot tell: this caller may not list the services or read a log. Name one with --log"
            );
            let extent = if arguments.all { Extent::All } else { Extent::Screen };
            out.either(&Answer { body: &survey, caveats }, |out| {
                match system.log.is_read() {
                    true => causes::print(&survey, &system.log, extent, out),
                    false => print_survey(&survey, out),
                }
                print_hints(&survey, out);
            });
            survey.verdict(&system.log)
        }
    };
    if !out.is_json {
        caveats.iter().for_each(|caveat| out.note(caveat));
    }
    Ok(verdict)
}

fn print_one(diagnosis: &Diagnosis, verdict: Verdict, system: &SystemFacts, out: &mut Output) {
    let (colour, state) = match (diagnosis.found, verdict) {
        (Some(true), _) => (Colour::Green, "is registered"),
        (Some(false), _) => (Colour::Red, "is missing"),
        (None, Verdict::No) => (Colour::Red, "does not reach its clients"),
        (None, Verdict::Yes) if system.log.is_read() => {
            (Colour::Green, "is in no trouble that the log shows")
        }
        (None, Verdict::Yes) => (Colour::Green, "should work: every check has passed"),
        (None, Verdict::Unknown) => (Colour::Yellow, "may or may not be there: cannot tell"),
    };
    out.tagged(colour, &diagnosis.name, state);
    if let (Verdict::Unknown, Some(course)) = (verdict, Course::of(&system.log)) {
        out.line(format!("{} `svcmgr why` with no NAME says more.", course.text));
    }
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
        let questions = Vec::from_iter(links.iter().map(|link| link.question())).join(", whether ");
        out.line(format!("- since {reason}, it is not known whether {questions}"));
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
}

fn print_hints(survey: &Survey, out: &Output) {
    if survey.is_cut {
        out.note("there are more, but the daemon does not report that many at once");
    }
    // The report on a log leaves out the names that were only asked for.
    if survey.services.iter().any(|it| survey.boot.is_none() || it.trouble != Trouble::Asked) {
        out.note("`svcmgr why NAME` says more about one service");
    }
}
