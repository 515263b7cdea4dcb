//! A finding that the user knows of, and accepts.

use super::report::{Entry, Report};
use crate::diagnosis::checks::Check;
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
        let Some(check) = Check::all().into_iter().find(|it| it.to_string() == check) else {
            let checks = Vec::from_iter(Check::all().iter().map(Check::to_string));
            return Err(format!("there is no check {check}; there are {}", checks.join(", ")));
        };
        Ok(Waiver { check, subject: subject.into() })
    }
}

impl fmt::Display for Waiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.check, self.subject)
    }
}

impl Waiver {
    pub fn covers(&self, finding: &Entry) -> bool {
        finding.check == self.check && WildMatch::new(&self.subject).matches(&finding.subject)
    }

    pub fn apply_all(waivers: &[Waiver], report: &mut Report) {
        let findings = std::mem::take(&mut report.findings).into_iter();
        (report.waived, report.findings) =
            findings.partition(|it| waivers.iter().any(|waiver| waiver.covers(it)));
    }
}
