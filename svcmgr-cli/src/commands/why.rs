//! `why`.

use crate::client::manager::Manager;
use crate::common::{Common, Verdict};
use crate::diagnosis::{self, Diagnosis, Finding, Scene, Sources, Survey, Trouble};
use crate::terminal::output::{Colour, Output};
use anyhow::Result;
use serde::Serialize;

/// Say why a service is missing or hidden, and what cures that
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// [default: every service that is in trouble, the worst first]
    name: Option<String>,
    #[command(flatten)]
    sources: Sources,
}

#[derive(Serialize)]
struct Answer<'a, T> {
    #[serde(flatten)]
    body: &'a T,
    caveats: &'a [String],
}

pub fn run(
    manager: &Manager,
    arguments: &Arguments,
    common: &Common,
    out: &mut Output,
) -> Result<Verdict> {
    let scene = Scene::gather(manager, &arguments.sources, common)?;
    let caveats = &scene.caveats;
    let is_well = match &arguments.name {
        Some(name) => {
            let diagnosis = diagnosis::diagnose(&scene, name)?;
            out.either(&Answer { body: &diagnosis, caveats }, |out| print_one(&diagnosis, out));
            diagnosis.found
        }
        None => {
            let survey = diagnosis::survey(&scene)?;
            out.either(&Answer { body: &survey, caveats }, |out| print_survey(&survey, out));
            survey.is_clean()
        }
    };
    if !out.is_json {
        caveats.iter().for_each(|caveat| out.note(caveat));
    }
    Ok(is_well.into())
}

fn print_findings(findings: &[Finding], out: &mut Output) {
    for finding in findings {
        out.line(format!("- {}", finding.text));
        if let Some(fix) = &finding.fix {
            out.tagged(Colour::Yellow, "    fix:", fix);
        }
    }
}

fn print_one(diagnosis: &Diagnosis, out: &mut Output) {
    match diagnosis.found {
        true => out.tagged(Colour::Green, &diagnosis.name, "is registered"),
        false => out.tagged(Colour::Red, &diagnosis.name, "is missing"),
    }
    print_findings(&diagnosis.findings, out);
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
        let state = match service.trouble {
            Trouble::Awaited => "is awaited",
            Trouble::Denied => "is denied",
            Trouble::Died => "has died",
            Trouble::Absent => "is declared, but absent",
            Trouble::Asked => {
                out.tagged(Colour::Bold, name, "was asked for, and is absent");
                continue;
            }
        };
        out.tagged(Colour::Red, name, state);
        print_findings(&findings[..findings.len().min(FINDINGS_SHOWN)], out);
    }
    if survey.is_cut {
        out.note("there are more than the daemon tells at once");
    }
    if !survey.services.is_empty() {
        out.note("`svcmgr why NAME` says more of one");
    }
}
