//! The kinds of fix, and how each is written.

use super::statement::{as_cil, Statement};
use crate::diagnosis::facts::{ParsedImage, Registry};
use android_image::tools::Hal;
use android_image::vintf::HalVersion;
use serde::{Serialize, Serializer};
use std::fmt;

/// What stands before [`Fix::cil`] in a report.
pub const CIL_HEADING: &str = "as CIL, for the overlay's vendor/etc/selinux/vendor_sepolicy.cil:";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fix {
    /// It takes a person's judgement.
    Advice(String),
    /// For a shell, with its words quoted.
    Command(String),
    /// Text to add to SELinux's files.
    Sepolicy(Vec<Edit>),
    /// The same, and its statements as the CIL that an overlay takes.
    SepolicyWithCil(Vec<Edit>, String),
    /// A `<hal>` element to add to a manifest.
    ManifestEntry(String),
    /// Lines to add to the daemon's rules file.
    Rules(Vec<String>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Edit {
    Policy(Statement),
    ServiceContexts(Registry, String),
    FileContexts(String),
}

impl Fix {
    pub fn advice(text: impl Into<String>) -> Fix {
        Fix::Advice(text.into())
    }

    /// An overlay has no build to turn the policy's sources into CIL.
    pub fn suited_to(self, image: &ParsedImage) -> Fix {
        let Fix::Sepolicy(edits) = self else { return self };
        if image.files.overlay().is_none() || !edits.iter().any(Edit::is_of_the_policy) {
            return Fix::Sepolicy(edits);
        }
        let cil = as_cil(edits.iter().filter_map(Edit::statement), image.policy());
        Fix::SepolicyWithCil(edits, cil)
    }

    pub fn cil(&self) -> Option<&str> {
        let Fix::SepolicyWithCil(_, cil) = self else { return None };
        Some(cil)
    }

    /// `aidl_version` is for an AIDL name: a HIDL name has its own.
    pub fn manifest_entry(hal: Hal, aidl_version: Option<HalVersion>) -> Fix {
        let Hal { package, interface, instance, .. } = hal;
        let name = format!("<name>{package}</name>");
        Fix::ManifestEntry(match hal.version {
            Some(version) => {
                let fqname = format!("<fqname>@{version}::{interface}/{instance}</fqname>");
                format!(r#"<hal format="hidl">{name}<transport>hwbinder</transport>{fqname}</hal>"#)
            }
            None => {
                let version =
                    aidl_version.map(|it| format!("<version>{it}</version>")).unwrap_or_default();
                let fqname = format!("<fqname>{interface}/{instance}</fqname>");
                format!(r#"<hal format="aidl">{name}{version}{fqname}</hal>"#)
            }
        })
    }
}

impl From<Edit> for Fix {
    fn from(edit: Edit) -> Fix {
        Fix::Sepolicy(vec![edit])
    }
}

impl Edit {
    fn statement(&self) -> Option<&Statement> {
        let Edit::Policy(statement) = self else { return None };
        Some(statement)
    }

    fn is_of_the_policy(&self) -> bool {
        self.statement().is_some()
    }

    pub fn is_a_rule(&self) -> bool {
        matches!(self, Edit::Policy(Statement::Allow { .. }))
    }

    fn text(&self) -> String {
        match self {
            Edit::Policy(statement) => statement.to_string(),
            Edit::ServiceContexts(_, text) | Edit::FileContexts(text) => text.clone(),
        }
    }

    fn heading(&self) -> String {
        match self {
            // Readers know an `allow` rule without one.
            Edit::Policy(_) if self.is_a_rule() => String::new(),
            Edit::Policy(_) => "add to the policy: ".into(),
            Edit::ServiceContexts(registry, _) => {
                format!("add to {}service_contexts: ", registry.prefix())
            }
            Edit::FileContexts(_) => "add to file_contexts: ".into(),
        }
    }
}

/// The policy's statements that follow one another have one heading.
fn joined(edits: &[Edit]) -> String {
    let runs = edits.chunk_by(|one, next| one.is_of_the_policy() && next.is_of_the_policy());
    let headed =
        |run: &[Edit]| run[0].heading() + &Vec::from_iter(run.iter().map(Edit::text)).join(" ");
    Vec::from_iter(runs.map(headed)).join(" and ")
}

impl fmt::Display for Fix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Fix::Advice(text) | Fix::Command(text) | Fix::ManifestEntry(text) => f.write_str(text),
            Fix::Sepolicy(edits) | Fix::SepolicyWithCil(edits, _) => f.write_str(&joined(edits)),
            Fix::Rules(lines) => f.write_str(&lines.join("\n")),
        }
    }
}

impl Serialize for Fix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
