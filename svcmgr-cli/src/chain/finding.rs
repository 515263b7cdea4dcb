//! One thing that is known of a name, and what mends it.

use crate::log::Quote;
use android_image::FileError;
use serde::Serialize;
use std::path::Path;

/// Of each kind of record, the newest few are enough to act on.
pub const SHOWN: usize = 5;

/// In the order in which they are shown: a cause stands before its consequences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    HidlName,
    OtherDevice,
    WrongFormat,
    NearMiss,
    InvalidName,
    PolicyError,
    ContextsError,
    VintfError,
    UndefinedLabel,
    NotStarted,
    NoProgram,
    NoTransition,
    CannotLink,
    NoLabel,
    DefaultLabel,
    BinderDenied,
    AddDenied,
    NotDeclared,
    /// A program also exits because of each cause above.
    Exited,
    FindDenied,
    CallDenied,
    HiddenFromIsolated,
    NoInterface,
    WrongVersion,
    Stopped,
    Frozen,
    Hung,
    Died,
    Unregistered,
    InitService,
    StartRequested,
    Registered,
    NeverRegistered,
    NotFound,
    Declared,
    Nearby,
    Waiting,
    Asked,
    NoDetails,
}

/// The gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Weight {
    /// It breaks something that is in use.
    Error,
    Warning,
    /// Shipped phones have many of this kind, which is named so that they can be counted.
    Harmless(&'static str),
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub cause: Cause,
    pub text: String,
    pub fix: Option<String>,
    /// Where in the image the fault is.
    pub file: Option<String>,
    pub line: Option<u32>,
    pub logged: Option<Quote>,
    #[serde(skip)]
    pub weight: Weight,
    #[serde(skip)]
    pub consequence: String,
    /// What it is about, where that is not the service's name.
    #[serde(skip)]
    pub subject: Option<String>,
}

impl Finding {
    pub fn new(cause: Cause, text: impl Into<String>) -> Finding {
        Finding {
            cause,
            text: text.into(),
            fix: None,
            file: None,
            line: None,
            logged: None,
            weight: Weight::Error,
            consequence: String::new(),
            subject: None,
        }
    }

    /// Its subject is the file's name.
    pub fn of_file(cause: Cause, fault: &FileError) -> Finding {
        let name = fault.file.file_name().unwrap_or_default().to_string_lossy();
        Finding {
            line: fault.line,
            ..Finding::new(cause, &fault.message).at(&fault.file, 0).about(&name)
        }
    }

    pub fn with_fix(self, fix: impl Into<Option<String>>) -> Finding {
        Finding { fix: fix.into(), ..self }
    }

    pub fn at(self, file: &Path, line: u32) -> Finding {
        Finding { file: Some(file.display().to_string()), line: Some(line), ..self }
    }

    pub fn so(self, consequence: impl Into<String>) -> Finding {
        Finding { consequence: consequence.into(), ..self }
    }

    pub fn about(self, subject: &str) -> Finding {
        Finding { subject: Some(subject.into()), ..self }
    }

    pub fn quoting(self, logged: Option<&Quote>) -> Finding {
        Finding { logged: logged.cloned(), ..self }
    }

    pub fn at_most(self, weight: Weight) -> Finding {
        Finding { weight: self.weight.max(weight), ..self }
    }

    /// `file:line`, if it has a file.
    pub fn place(&self) -> Option<String> {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        Some(format!("{}{line}", self.file.as_ref()?))
    }

    /// `error` names the file.
    pub fn void_manifest(error: &str) -> Finding {
        let text = format!("a bad file voids its manifest, with every HAL in it: {error}");
        let stem = error.split_once(".xml").and_then(|(start, _)| start.rsplit(": ").next());
        let fix = stem.map(|stem| format!("correct or remove {stem}.xml"));
        Finding::new(Cause::VintfError, text).with_fix(fix)
    }
}
