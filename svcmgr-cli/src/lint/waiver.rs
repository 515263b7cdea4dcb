//! A finding that the user knows of, and accepts.

use super::report::{Check, Finding, Report};
use clap::ValueEnum;
use std::fmt;
use std::str::FromStr;
use wildmatch::WildMatch;

#[derive(Clone, Debug)]
pub struct Waiver {
    check: Check,
    subject: String,
}

impl FromStr for Waiver {
    type Err = String;

    fn from_str(text: &str) -> Result<Waiver, String> {
        let (check, subject) =
            text.split_once('=').ok_or("a waiver is written CHECK=SUBJECT, as after a finding")?;
        let check = Check::from_str(check, false).map_err(|_| {
            let checks = Vec::from_iter(Check::value_variants().iter().map(Check::to_string));
            format!("there is no check {check}; there are {}", checks.join(", "))
        })?;
        Ok(Waiver { check, subject: subject.into() })
    }
}

impl fmt::Display for Waiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.check, self.subject)
    }
}

impl Waiver {
    pub fn covers(&self, finding: &Finding) -> bool {
        finding.check == self.check && WildMatch::new(&self.subject).matches(&finding.subject)
    }

    pub fn apply_all(waivers: &[Waiver], report: &mut Report) {
        let findings = std::mem::take(&mut report.findings).into_iter();
        (report.waived, report.findings) =
            findings.partition(|it| waivers.iter().any(|waiver| waiver.covers(it)));
    }
}
