//! An `interface` line whose name is not the one that was meant.

use super::finding::{Finding, Problem};
use super::table::{Cause, Kind};
use crate::diagnosis::fixes::Fix;

#[derive(Clone, Copy, Debug)]
pub enum WrongLine<'a> {
    Misspelt {
        meant: &'a str,
    },
    /// It names nothing that the service could add.
    Stray,
}

/// The name lacks a label or an entry, and giving it one would only hide the mistake.
struct LackOfAWrongName<'a> {
    lack: &'a Finding,
    line: WrongLine<'a>,
}

impl Problem for LackOfAWrongName<'_> {
    fn kind(&self) -> Kind {
        self.lack.kind
    }

    fn message(&self) -> String {
        self.lack.message.clone()
    }

    fn consequence(&self) -> Option<String> {
        Some("init starts nothing for the name that was meant".into())
    }

    fn fix(&self) -> Option<Fix> {
        Some(match self.line {
            WrongLine::Misspelt { meant } => {
                Fix::Advice(format!("write {meant}, which is declared"))
            }
            WrongLine::Stray => {
                Fix::advice("remove the line, or write the name that the program adds")
            }
        })
    }
}

impl WrongLine<'_> {
    /// What a finding about the line's name says of the line. The rest concern a name that nobody
    /// will add.
    pub fn retell(self, finding: &Finding) -> Option<Finding> {
        let is_a_lack =
            matches!(finding.cause(), Cause::NoLabel | Cause::DefaultLabel | Cause::NotDeclared);
        is_a_lack.then(|| finding.scope.finding(LackOfAWrongName { lack: finding, line: self }))
    }
}
