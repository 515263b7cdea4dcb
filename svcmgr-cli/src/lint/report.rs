//! What the checks found, and which could not be made.

use android_image::FileError;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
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
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub severity: Severity,
    pub check: Check,
    pub file: String,
    pub line: Option<u32>,
    pub message: String,
    pub consequence: String,
    pub fix: String,
}

#[derive(Debug, Serialize)]
pub struct Skipped {
    pub check: Check,
    pub reason: String,
}

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub findings: Vec<Finding>,
    pub skipped: Vec<Skipped>,
}

impl Report {
    pub fn add(
        &mut self,
        (severity, check): (Severity, Check),
        fault: FileError,
        consequence: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.findings.push(Finding {
            severity,
            check,
            file: fault.file.display().to_string(),
            line: fault.line,
            message: fault.message,
            consequence: consequence.into(),
            fix: fix.into(),
        });
    }

    pub fn skip(&mut self, check: Check, reason: impl Into<String>) {
        self.skipped.push(Skipped { check, reason: reason.into() });
    }

    pub fn count(&self, severity: Severity) -> u64 {
        self.findings.iter().filter(|finding| finding.severity == severity).count() as u64
    }
}

impl std::fmt::Display for Check {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}
