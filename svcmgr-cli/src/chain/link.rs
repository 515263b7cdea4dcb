//! The links, and what each can answer.

use super::finding::{Cause, Finding};
use serde::Serialize;

/// In order: the first that is broken is the cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Link {
    Loads,
    Starts,
    Runs,
    Links,
    Calls,
    Adds,
    Declared,
    Found,
}

impl Link {
    pub const ALL: [Link; 8] = [
        Link::Loads,
        Link::Starts,
        Link::Runs,
        Link::Links,
        Link::Calls,
        Link::Adds,
        Link::Declared,
        Link::Found,
    ];

    /// Follows "whether".
    pub fn question(self) -> &'static str {
        match self {
            Link::Loads => "the policy, labels and manifests load",
            Link::Starts => "something starts it",
            Link::Runs => "its program runs",
            Link::Links => "it links",
            Link::Calls => "it may call the manager",
            Link::Adds => "it may add the name",
            Link::Declared => "it is declared, at an accepted version",
            Link::Found => "a client may find it",
        }
    }

    /// None for a cause that is no broken link.
    pub fn broken_by(cause: Cause) -> Option<Link> {
        use Cause::*;
        Some(match cause {
            PolicyError | ContextsError | UndefinedLabel | VintfError => Link::Loads,
            NotStarted | NoInterface | Exited => Link::Starts,
            NoProgram | NoTransition => Link::Runs,
            CannotLink => Link::Links,
            BinderDenied => Link::Calls,
            NoLabel | DefaultLabel | AddDenied => Link::Adds,
            NotDeclared | WrongVersion => Link::Declared,
            FindDenied | HiddenFromIsolated | CallDenied => Link::Found,
            _ => return None,
        })
    }
}

#[derive(Clone, Debug)]
pub enum Answer {
    Holds,
    Broken(Vec<Finding>),
    /// Why it cannot be told. The reason names no service, so that like ones can be counted.
    Unknown(&'static str),
}

impl From<Finding> for Answer {
    fn from(finding: Finding) -> Answer {
        Answer::Broken(vec![finding])
    }
}

impl Answer {
    pub fn findings(&self) -> &[Finding] {
        match self {
            Answer::Broken(findings) => findings,
            Answer::Holds | Answer::Unknown(_) => &[],
        }
    }

    /// What has happened outranks what the files suggest. Where they agree, one finding has both.
    pub fn with(self, happened: Vec<Finding>) -> Answer {
        if happened.is_empty() {
            return self;
        }
        let mut findings = self.findings().to_vec();
        for event in happened {
            match findings
                .iter_mut()
                .find(|it| it.cause == event.cause && it.logged.is_none() && event.logged.is_some())
            {
                Some(same) => (same.logged, same.weight) = (event.logged, event.weight),
                None => findings.push(event),
            }
        }
        Answer::Broken(findings)
    }
}
