//! One thing that a log says has happened.

use super::prefix::Moment;
use android_image::tools::ServiceName;
use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt;

/// The kinds of thing that a log tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Logged {
    /// A client is blocked on the name.
    Waited,
    /// A client has stopped waiting, without it.
    GaveUp,
    /// A manager was asked for it, and did not have it.
    Asked,
    /// Init was asked to start it, and no rc file has its `interface` line.
    NoInterface,
    StartedOnDemand,
    Arrived,
    BootCompleted,
    Started,
    Exited,
    Signalled,
    /// Init has given up on a service, or reboots for it.
    KeepsExiting,
    Crashed,
    AbortMessage,
    NoProgram,
    NoTransition,
    CannotExecute,
    CannotLink,
    CannotLoad,
    ManagerCallDenied,
    /// Between a client and a server.
    PeerCallDenied,
    AddDenied,
    FindDenied,
    /// By our daemon, for a reason other than the policy.
    Refused,
    Unlabelled,
    /// A manager's answer. Clients ask about what is optional all the time.
    Undeclared,
    /// A server's own complaint.
    MustBeDeclared,
    CannotRegister,
    BadManifest,
    NoManifest,
    BadContexts,
    BadPolicy,
}

/// A line of a log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Quote {
    pub file: String,
    pub line: u64,
    pub text: String,
}

impl fmt::Display for Quote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.text)
    }
}

/// What one line says. A part that it lacks is empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Parts<'a> {
    /// The service's name.
    pub name: &'a str,
    /// A program, one of init's services, or an SELinux context.
    pub actor: &'a str,
    /// The SELinux context of what was acted on.
    pub target: &'a str,
    pub detail: &'a str,
}

#[derive(Clone, Copy, Debug)]
pub struct Statement<'a> {
    pub kind: Logged,
    pub parts: Parts<'a>,
    /// Another name of the actor.
    pub alias: &'a str,
    pub pid: Option<i32>,
    pub uid: Option<u32>,
}

/// All the lines that say the same.
#[derive(Debug)]
pub struct Incident {
    pub kind: Logged,
    pub name: String,
    pub actor: String,
    pub target: String,
    pub detail: String,
    /// The actor's other names: its domain, and init's service that had its pid.
    pub aliases: BTreeSet<String>,
    pub pid: Option<i32>,
    pub uid: Option<u32>,
    pub count: u64,
    pub first: Quote,
    pub(super) last: Moment,
}

impl Incident {
    pub fn actors(&self) -> impl Iterator<Item = &str> {
        let names = [&self.actor].into_iter().chain(&self.aliases);
        names.map(String::as_str).filter(|name| !name.is_empty())
    }

    /// The name that it is about. A HIDL server's failure to add IBase is about that server alone.
    pub fn service(&self) -> Option<ServiceName<'_>> {
        Some(ServiceName::new(&self.name)).filter(|it| !self.name.is_empty() && !it.is_hidl_base())
    }

    /// The file that libvintf blames.
    pub fn bad_manifest(&self) -> Option<&str> {
        const ENDING: &str = ".xml";
        let end = self.detail.find(ENDING)? + ENDING.len();
        self.detail[..end].rsplit(": ").next()
    }

    /// The name to which libselinux has found two labels.
    pub fn twice_labelled(&self) -> Option<&str> {
        self.detail.split_whitespace().next()
    }

    /// The library that the linker has not found.
    pub fn absent_library(&self) -> Option<&str> {
        self.quoted_after("library \"")
    }

    pub fn absent_symbol(&self) -> Option<&str> {
        self.quoted_after("cannot locate symbol \"")
    }

    fn quoted_after(&self, start: &str) -> Option<&str> {
        Some(self.detail.split_once(start)?.1.split_once('"')?.0)
    }

    /// Whether it is trouble even if no client waits. Healthy devices log all the others.
    pub fn is_grave(&self) -> bool {
        /// A one-shot service may fail once or twice and do no harm.
        const LOOP: u64 = 3;
        match self.kind {
            Logged::Exited | Logged::Signalled | Logged::Crashed | Logged::AbortMessage => {
                self.count >= LOOP
            }
            kind => matches!(
                kind,
                Logged::KeepsExiting
                    | Logged::NoTransition
                    | Logged::CannotExecute
                    | Logged::CannotLink
                    | Logged::ManagerCallDenied
                    | Logged::AddDenied
                    | Logged::Refused
                    | Logged::MustBeDeclared
                    | Logged::CannotRegister
                    | Logged::BadManifest
                    | Logged::NoManifest
                    | Logged::BadContexts
                    | Logged::BadPolicy
            ),
        }
    }

    /// Whether it tells only that the actor has ended, which most other troubles lead to.
    pub fn is_exit(&self) -> bool {
        use Logged::*;
        matches!(self.kind, Exited | Signalled | KeepsExiting | Crashed | AbortMessage)
    }

    /// Whether its actor wants the name, and does not serve it.
    pub fn is_a_clients(&self) -> bool {
        use Logged::*;
        matches!(
            self.kind,
            Waited | GaveUp | Asked | NoInterface | Arrived | FindDenied | Undeclared | Unlabelled
        )
    }
}
