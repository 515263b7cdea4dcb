//! What the checks found, and what they could not tell.

use crate::diagnosis::checks::{Check, Doubt, Finding, Link, Remedy, Severity};
use crate::diagnosis::facts::ParsedImage;
use crate::diagnosis::fixes::Fix;
use anyhow::{Context, Result};
use serde::Serialize;
use std::collections::{HashMap, HashSet};

/// What a build is gated on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Error,
    Warning,
}

/// A finding, as `lint` gives it.
#[derive(Debug, Serialize)]
pub struct Entry {
    pub severity: Level,
    pub check: Check,
    pub subject: String,
    pub file: String,
    pub line: Option<u32>,
    pub message: String,
    pub consequence: Option<String>,
    pub fix: Option<String>,
    /// The kind that it is summed up under, if shipped phones have many such.
    pub harmless: Option<&'static str>,
    /// With an overlay, the fix for the policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cil: Option<String>,
    /// If the system does not support the vendor, the checks whose findings follow from this one.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub undermines: &'static [Check],
}

impl Entry {
    /// None for a finding that is not of an image's files.
    fn of(finding: &Finding, image: &ParsedImage) -> Option<Entry> {
        let (severity, harmless) = match finding.severity() {
            Severity::Error => (Level::Error, None),
            Severity::Warning => (Level::Warning, None),
            Severity::Harmless(family) => (Level::Warning, Some(family)),
            Severity::Note => return None,
        };
        let place = finding.place()?;
        // The place is an rc file's, so an entry needs a word on where it goes.
        let fix = finding.fix.as_ref().map(|fix| match fix {
            Fix::ManifestEntry(entry) => format!("add to the manifest: {entry}"),
            fix => fix.to_string(),
        });
        Some(Entry {
            severity,
            check: finding.kind.check()?,
            subject: finding.subject()?.into(),
            file: place.file.clone(),
            line: place.line,
            message: finding.message.clone(),
            consequence: finding.consequence.clone(),
            fix,
            harmless,
            cil: finding.fix.clone().and_then(|fix| fix.suited_to(image).cil().map(String::from)),
            undermines: finding.kind.undermines(),
        })
    }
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

/// The names for which one reason keeps a link from being told, and perhaps those after it.
#[derive(Debug, Serialize)]
pub struct Unchecked {
    pub link: Link,
    pub reason: &'static str,
    pub remedy: Remedy,
    pub services: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub findings: Vec<Entry>,
    pub waived: Vec<Entry>,
    pub skipped: Vec<Skipped>,
    /// How many names were walked, and for how many each link was decided and none is an error.
    pub services: u64,
    pub followed: u64,
    pub unknown: Vec<Unknown>,
    /// Of all the names' links, how many were found to hold or to be broken, and why not the others.
    pub checked_links: u64,
    pub unchecked: Vec<Unchecked>,
    /// The files that cannot be opened.
    pub unread: Vec<String>,
    /// What else of the image was not read.
    pub not_read: Vec<String>,
    #[serde(skip)]
    places: HashMap<(Check, String, Option<u32>, String), usize>,
}

impl Report {
    /// One program's fault is met once for each name that it serves, and kept once.
    pub(super) fn add(&mut self, finding: &Finding, image: &ParsedImage) -> Result<()> {
        let entry = Entry::of(finding, image);
        let entry =
            entry.with_context(|| format!("lint has no way to report: {}", finding.message))?;
        let key = (entry.check, entry.file.clone(), entry.line, entry.message.clone());
        let place = *self.places.entry(key).or_insert(self.findings.len());
        let rank = |it: &Entry| (it.severity, it.harmless);
        match self.findings.get_mut(place) {
            Some(known) if rank(&entry) < rank(known) => *known = entry,
            Some(_) => {}
            None => self.findings.push(entry),
        }
        Ok(())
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

    /// Counts a name's links, of which these cannot be told.
    pub(super) fn add_links(&mut self, name: &str, unknowns: &[(Link, Doubt)]) {
        self.services += 1;
        self.checked_links += Link::COUNT - unknowns.len() as u64;
        let mut reasons = HashSet::new();
        for &(link, Doubt { reason, remedy }) in
            unknowns.iter().filter(|it| reasons.insert(it.1.reason))
        {
            match self.unchecked.iter_mut().find(|it| (it.link, it.reason) == (link, reason)) {
                Some(known) => known.services.push(name.into()),
                None => self.unchecked.push(Unchecked {
                    link,
                    reason,
                    remedy,
                    services: vec![name.into()],
                }),
            }
        }
    }

    /// Whether the finding may be there only because the system does not support the vendor.
    pub fn is_a_consequence(&self, finding: &Entry) -> bool {
        let mut foundations = self.findings.iter().take_while(|it| !it.undermines.is_empty());
        finding.undermines.is_empty()
            && foundations.any(|it| it.undermines.contains(&finding.check))
    }

    pub fn count(&self, severity: Level) -> u64 {
        self.findings.iter().filter(|finding| finding.severity == severity).count() as u64
    }
}
