//! What the checks found, and what they could not tell.

use crate::chain::{self, Link, Weight};
use serde::Serialize;
use std::collections::HashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Check {
    Manifests,
    Contexts,
    Policy,
    DeclaredLabels,
    LabelTypes,
    InterfaceDeclarations,
    InterfaceLabels,
    InterfaceAccess,
    Programs,
    Starting,
    Transitions,
    Libraries,
    BinderAccess,
    Versions,
    Clients,
}

impl std::fmt::Display for Check {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub check: Check,
    pub subject: String,
    pub file: String,
    pub line: Option<u32>,
    pub message: String,
    pub consequence: String,
    pub fix: String,
    /// The kind that it is summed up under, if shipped phones have many such.
    pub harmless: Option<&'static str>,
}

#[derive(Debug, Serialize)]
pub struct Skipped {
    pub check: Check,
    pub reason: String,
}

/// The names for which one link is the first that cannot be told, for one reason.
#[derive(Debug, Serialize)]
pub struct Unknown {
    pub link: Link,
    pub reason: &'static str,
    pub services: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub findings: Vec<Finding>,
    pub waived: Vec<Finding>,
    pub skipped: Vec<Skipped>,
    /// How many names were walked, and for how many each link was decided and none is an error.
    pub services: u64,
    pub followed: u64,
    pub unknown: Vec<Unknown>,
    /// The files that cannot be opened.
    pub unread: Vec<String>,
    /// What else of the image was not read.
    pub not_read: Vec<String>,
    #[serde(skip)]
    places: HashMap<(Check, String, Option<u32>, String), usize>,
}

impl Report {
    /// One program's fault is met once for each name that it serves, and kept once.
    pub(super) fn add(&mut self, check: Check, subject: &str, finding: chain::Finding) {
        let finding = Finding {
            severity: if finding.weight == Weight::Error {
                Severity::Error
            } else {
                Severity::Warning
            },
            check,
            subject: finding.subject.unwrap_or(subject.into()),
            file: finding.file.unwrap_or_default(),
            line: finding.line,
            message: finding.text,
            consequence: finding.consequence,
            fix: finding.fix.unwrap_or("give it a name that the file can hold".into()),
            harmless: if let Weight::Harmless(kind) = finding.weight { Some(kind) } else { None },
        };
        let key = (check, finding.file.clone(), finding.line, finding.message.clone());
        let place = *self.places.entry(key).or_insert(self.findings.len());
        let rank = |it: &Finding| (it.severity, it.harmless);
        match self.findings.get_mut(place) {
            Some(known) if rank(&finding) < rank(known) => *known = finding,
            Some(_) => {}
            None => self.findings.push(finding),
        }
    }

    pub(super) fn skip(&mut self, check: Check, reason: impl Into<String>) {
        self.skipped.push(Skipped { check, reason: reason.into() });
    }

    pub(super) fn add_unknown(&mut self, link: Link, reason: &'static str, name: &str) {
        match self.unknown.iter_mut().find(|it| (it.link, it.reason) == (link, reason)) {
            Some(unknown) => unknown.services.push(name.into()),
            None => self.unknown.push(Unknown { link, reason, services: vec![name.into()] }),
        }
    }

    pub fn count(&self, severity: Severity) -> u64 {
        self.findings.iter().filter(|finding| finding.severity == severity).count() as u64
    }
}
