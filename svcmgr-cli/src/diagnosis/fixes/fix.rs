//! The kinds of fix, and how each is written.

use crate::diagnosis::facts::Registry;
use android_image::tools::Hal;
use android_image::vintf::HalVersion;
use serde::{Serialize, Serializer};
use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fix {
    /// It takes a person's judgement.
    Advice(String),
    /// For a shell, with its words quoted.
    Command(String),
    /// Text to add to SELinux's files.
    Sepolicy(Vec<Edit>),
    /// A `<hal>` element to add to a manifest.
    ManifestEntry(String),
    /// Lines to add to the daemon's rules file.
    Rules(Vec<String>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Edit {
    /// An `allow` rule of the policy, which readers know without a heading.
    Allow(String),
    /// A declaration or a macro of the policy.
    Policy(String),
    ServiceContexts(Registry, String),
    FileContexts(String),
}

impl Fix {
    pub fn advice(text: impl Into<String>) -> Fix {
        Fix::Advice(text.into())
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
    fn is_of_the_policy(&self) -> bool {
        matches!(self, Edit::Allow(_) | Edit::Policy(_))
    }

    fn text(&self) -> &str {
        let (Edit::Allow(text)
        | Edit::Policy(text)
        | Edit::ServiceContexts(_, text)
        | Edit::FileContexts(text)) = self;
        text
    }

    fn heading(&self) -> String {
        match self {
            Edit::Allow(_) => String::new(),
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
            Fix::Sepolicy(edits) => f.write_str(&joined(edits)),
            Fix::Rules(lines) => f.write_str(&lines.join("\n")),
        }
    }
}

impl Serialize for Fix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
