//! One thing that a log says has happened.

use super::prefix::Moment;
use serde::Serialize;
use std::collections::BTreeSet;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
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
    pub kind: Kind,
    pub parts: Parts<'a>,
    /// Another name of the actor.
    pub alias: &'a str,
    pub pid: Option<i32>,
    pub uid: Option<u32>,
}

/// All the lines that say the same.
#[derive(Debug)]
pub struct Incident {
    pub kind: Kind,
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

    /// Whether it is trouble even if no client waits. Healthy devices log all the others.
    pub fn is_grave(&self) -> bool {
        /// A one-shot service may fail once or twice and do no harm.
        const LOOP: u64 = 3;
        match self.kind {
            Kind::Exited | Kind::Signalled | Kind::Crashed | Kind::AbortMessage => {
                self.count >= LOOP
            }
            kind => matches!(
                kind,
                Kind::KeepsExiting
                    | Kind::NoTransition
                    | Kind::CannotExecute
                    | Kind::CannotLink
                    | Kind::ManagerCallDenied
                    | Kind::AddDenied
                    | Kind::Refused
                    | Kind::MustBeDeclared
                    | Kind::CannotRegister
                    | Kind::BadManifest
                    | Kind::NoManifest
                    | Kind::BadContexts
                    | Kind::BadPolicy
            ),
        }
    }

    /// Whether it tells only that the actor has ended, which most other troubles lead to.
    pub fn is_exit(&self) -> bool {
        use Kind::*;
        matches!(self.kind, Exited | Signalled | KeepsExiting | Crashed | AbortMessage)
    }

    /// Whether its actor wants the name, and does not serve it.
    pub fn is_a_clients(&self) -> bool {
        use Kind::*;
        matches!(
            self.kind,
            Waited | GaveUp | Asked | NoInterface | Arrived | FindDenied | Undeclared | Unlabelled
        )
    }
}
