//! `svcmgr`: lists, dumps and calls Binder services, and says why one is missing.
#![forbid(unsafe_code)]

mod bus;
mod commands;
mod manager;
mod options;
mod output;
mod probe;
mod table;

use clap::Parser;
use options::Options;
use output::Output;
use std::process::ExitCode;

/// A command's answer, which is its exit status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Yes = 0,
    No = 1,
    Unknown = 2,
}

impl From<bool> for Verdict {
    fn from(yes: bool) -> Verdict {
        if yes {
            Verdict::Yes
        } else {
            Verdict::No
        }
    }
}

fn main() -> ExitCode {
    let Options { common, command } = Options::parse();
    let mut out = Output::new(common.json);
    let outcome = commands::run(command, &common, &mut out);
    let verdict = outcome.and_then(|verdict| out.finish().map(|()| verdict));
    ExitCode::from(verdict.unwrap_or_else(|error| {
        out.fail(&error);
        Verdict::Unknown
    }) as u8)
}
