//! One thing that is known of a name, and what mends it.

use serde::Serialize;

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
    VintfError,
    NoProgram,
    NoLabel,
    DefaultLabel,
    BinderDenied,
    AddDenied,
    NotDeclared,
    FindDenied,
    HiddenFromIsolated,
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

#[derive(Debug, Serialize)]
pub struct Finding {
    pub cause: Cause,
    pub text: String,
    pub fix: Option<String>,
}

impl Finding {
    pub fn new(cause: Cause, text: impl Into<String>) -> Finding {
        Finding { cause, text: text.into(), fix: None }
    }

    pub fn with_fix(self, fix: impl Into<Option<String>>) -> Finding {
        Finding { fix: fix.into(), ..self }
    }

    /// `error` begins with the file and the line.
    pub fn void_manifest(error: &str) -> Finding {
        let text = format!("a bad file voids its manifest, with every HAL in it: {error}");
        let file =
            error.split_once(".xml").map(|(stem, _)| format!("correct or remove {stem}.xml"));
        Finding::new(Cause::VintfError, text).with_fix(file)
    }
}
