//! A problem, and the finding that it becomes when it is found somewhere.

use super::severity::{severity, Severity, Use};
use super::table::{Cause, Kind, Link};
use crate::diagnosis::facts::{Certainty, ParsedImage};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::Quote;
use android_image::init::Service;
use android_image::{FileError, Place};
use serde::ser::{Serialize, SerializeStruct, Serializer};

/// Of each kind of record, the newest few are enough to act on.
pub const SHOWN: usize = 5;

pub trait Problem {
    fn kind(&self) -> Kind;

    fn message(&self) -> String;

    /// What `lint` prints after "so:". Each kind that has a check has one, and a fix.
    fn consequence(&self) -> Option<String> {
        None
    }

    fn fix(&self) -> Option<Fix> {
        None
    }

    /// For a fault that both the files and a log can show, or that many programs can share.
    fn culprit(&self) -> Option<Culprit> {
        None
    }
}

/// What exactly is at fault. Two findings are one only if they have the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Culprit {
    Policy,
    TwiceLabelled(String),
    /// The file, as it is shown.
    Manifest(String),
    /// Nothing starts this name's server.
    NoStart(String),
    /// What is wrong with it.
    Driver(String),
    /// The reason for which `execv` fails.
    Execv(String),
    SystemServer,
    Vndk,
    Dead(String),
    AbsentProgram(String),
    ProgramWithoutDomain(String),
    AbsentLibrary(String),
    AbsentSymbol(String),
    DomainCutOff(String),
    MayNotAdd {
        domain: String,
        target: String,
    },
}

/// What is being checked. Each finding that is made within it takes these for its own.
#[derive(Clone, Debug)]
pub struct Scope {
    /// The name by which a user waives it.
    pub subject: Option<String>,
    pub place: Option<Place>,
    pub server: Certainty,
    pub usage: Use,
}

impl Scope {
    /// For what is so whoever the server is.
    pub const SURE: Scope =
        Scope { subject: None, place: None, server: Certainty::Stated, usage: Use::Certain };

    pub fn of_file(place: Place) -> Scope {
        let name = place.file.rsplit('/').next().map(String::from);
        Scope { subject: name, place: Some(place), ..Scope::SURE }
    }

    pub fn of_fault(fault: &FileError) -> Scope {
        Scope::of_file(fault.place())
    }

    pub fn at(&self, place: Place) -> Scope {
        Scope { place: Some(place), ..self.clone() }
    }

    pub fn about(&self, subject: &str) -> Scope {
        Scope { subject: Some(subject.into()), ..self.clone() }
    }

    /// For a fault of one of init's services, whichever name has led to it.
    pub fn of_service(&self, service: &Service) -> Scope {
        self.at(Place::at(&service.file, service.line)).about(&service.name)
    }

    pub fn finding(&self, problem: impl Problem) -> Finding {
        Finding {
            kind: problem.kind(),
            message: problem.message(),
            consequence: problem.consequence(),
            fix: problem.fix(),
            culprit: problem.culprit(),
            scope: self.clone(),
            logged: None,
            is_merged: false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub kind: Kind,
    pub message: String,
    pub consequence: Option<String>,
    pub fix: Option<Fix>,
    pub culprit: Option<Culprit>,
    pub(super) scope: Scope,
    /// The line of a log that shows it.
    pub logged: Option<Quote>,
    /// Whether the files show it, and a log has added its line.
    is_merged: bool,
}

impl Finding {
    /// For what a daemon or a log has shown.
    pub(super) fn new(problem: impl Problem) -> Finding {
        Scope::SURE.finding(problem)
    }

    pub(super) fn quoting(self, logged: Option<&Quote>) -> Finding {
        Finding { logged: logged.cloned(), ..self }
    }

    pub fn suit_fix_to(&mut self, image: &ParsedImage) {
        self.fix = self.fix.take().map(|fix| fix.suited_to(image));
    }

    pub fn without_fix(self) -> Finding {
        Finding { fix: None, ..self }
    }

    pub fn cause(&self) -> Cause {
        self.kind.cause()
    }

    pub fn link(&self) -> Option<Link> {
        self.cause().link()
    }

    pub fn place(&self) -> Option<&Place> {
        self.scope.place.as_ref()
    }

    pub fn subject(&self) -> Option<&str> {
        self.scope.subject.as_deref()
    }

    pub fn severity(&self) -> Severity {
        let server = if self.logged.is_some() { Certainty::Seen } else { self.scope.server };
        severity(self.kind, server, self.scope.usage)
    }

    /// Whether no file that is at hand shows it.
    pub fn is_only_logged(&self) -> bool {
        self.logged.is_some() && !self.is_merged
    }

    pub fn is_error(&self) -> bool {
        self.severity() == Severity::Error
    }

    /// What is sure stands before what may be, and then a cause before its consequences.
    pub fn rank(&self) -> (Severity, Cause) {
        (self.severity(), self.cause())
    }

    /// Where the files and a log show the same fault, one finding has the place and the line.
    pub(super) fn merge_into(self, findings: &mut Vec<Finding>) {
        let is_the_same =
            |known: &&mut Finding| known.culprit.is_some() && known.culprit == self.culprit;
        match findings.iter_mut().find(is_the_same).filter(|_| self.logged.is_some()) {
            Some(known) if known.logged.is_some() => {}
            Some(known) => (known.logged, known.is_merged) = (self.logged, true),
            None => findings.push(self),
        }
    }
}

/// As `why` gives it.
impl Serialize for Finding {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Finding", 6)?;
        fields.serialize_field("cause", &self.cause())?;
        fields.serialize_field("text", &self.message)?;
        fields.serialize_field("fix", &self.fix)?;
        if let Some(cil) = self.fix.as_ref().and_then(Fix::cil) {
            fields.serialize_field("cil", cil)?;
        }
        fields.serialize_field("file", &self.place().map(|place| &place.file))?;
        fields.serialize_field("line", &self.place().and_then(|place| place.line))?;
        fields.serialize_field("logged", &self.logged)?;
        fields.end()
    }
}

/// What a link says of one name.
#[derive(Clone, Debug)]
pub enum Answer {
    Holds,
    Broken(Vec<Finding>),
    Unknown(Doubt),
}

/// Why a link cannot be told. The reason names no service, so that like ones can be counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Doubt {
    pub reason: &'static str,
    pub remedy: Remedy,
}

/// What it would take to tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Remedy {
    WholeImage,
    Device,
    /// Of another fault.
    Mending,
}

impl From<Finding> for Answer {
    fn from(finding: Finding) -> Answer {
        Answer::Broken(vec![finding])
    }
}

impl Answer {
    pub const NO_IMAGE: Answer = Answer::unread("no image was named with --root");
    pub const NO_DOMAIN: Answer = Answer::unread("the image does not show its program's domain");
    pub const NO_POLICY: Answer = Answer::unread("the policy's text is not in the image");

    /// A file that would tell is not at hand.
    pub const fn unread(reason: &'static str) -> Answer {
        Answer::Unknown(Doubt { reason, remedy: Remedy::WholeImage })
    }

    /// No file would tell.
    pub const fn unknowable(reason: &'static str) -> Answer {
        Answer::Unknown(Doubt { reason, remedy: Remedy::Device })
    }

    /// Another fault keeps it from being told.
    pub const fn hidden(reason: &'static str) -> Answer {
        Answer::Unknown(Doubt { reason, remedy: Remedy::Mending })
    }

    pub fn findings(&self) -> &[Finding] {
        match self {
            Answer::Broken(findings) => findings,
            Answer::Holds | Answer::Unknown(_) => &[],
        }
    }

    pub fn doubt(&self) -> Option<Doubt> {
        match self {
            Answer::Unknown(doubt) => Some(*doubt),
            Answer::Holds | Answer::Broken(_) => None,
        }
    }

    pub(super) fn add(&mut self, finding: Finding) {
        match self {
            Answer::Broken(findings) => finding.merge_into(findings),
            Answer::Holds | Answer::Unknown(_) => *self = finding.into(),
        }
    }
}
