//! The lines in which `why` shows a finding.

use crate::diagnosis::checks::Finding;
use crate::diagnosis::fixes::{Fix, CIL_HEADING};
use crate::diagnosis::why::{Trouble, Troubled};
use crate::terminal::output::{Colour, Output};

/// They are made before they are printed, so that a report can be fitted to a screen.
pub enum Line {
    Plain(String),
    Fix(String),
}

pub fn print(lines: impl IntoIterator<Item = Line>, out: &mut Output) {
    for line in lines {
        match line {
            Line::Plain(text) => out.line(text),
            Line::Fix(text) => out.tagged(Colour::Yellow, "    fix:", &text),
        }
    }
}

pub fn of_finding(bullet: &str, finding: &Finding) -> Vec<Line> {
    let place = finding.place().map(|place| format!(" ({place})")).unwrap_or_default();
    let mut lines = vec![Line::Plain(format!("{bullet} {}{place}", finding.message))];
    lines.extend(finding.logged.as_ref().map(|quote| Line::Plain(format!("    {quote}"))));
    match &finding.fix {
        Some(Fix::Rules(rules)) if rules.len() > 1 => {
            lines.push(Line::Fix(String::new()));
            lines.extend(rules.iter().cloned().map(Line::Plain));
        }
        Some(fix) => lines.push(Line::Fix(fix.to_string())),
        None => {}
    }
    let cil = finding.fix.as_ref().and_then(Fix::cil);
    lines.extend(cil.map(|cil| Line::Plain(format!("    {CIL_HEADING} {cil}"))));
    lines
}

pub fn print_findings(findings: &[Finding], out: &mut Output) {
    print(findings.iter().flat_map(|finding| of_finding("-", finding)), out);
}

pub fn state_of(service: &Troubled) -> &'static str {
    match service.trouble {
        Trouble::Awaited => "is awaited",
        Trouble::Denied => "is denied",
        // With no manager to ask, all that is known is that its server has failed.
        Trouble::Died if service.diagnosis.found.is_none() => "is not served",
        Trouble::Died => "has died",
        Trouble::Absent => "is declared, but absent",
        Trouble::Asked => "was asked for, and is absent",
    }
}
