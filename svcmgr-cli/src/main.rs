//! `svcmgr`: lists, dumps and calls Binder services, and says why one is missing.
#![forbid(unsafe_code)]

mod aidl;
mod chain;
mod client;
mod commands;
mod common;
mod diagnosis;
mod doctor;
mod evidence;
mod lint;
mod log;
mod monitor;
mod terminal;
mod tree;

use commands::Options;
use common::Verdict;
use std::process::ExitCode;
use terminal::output::Output;

fn main() -> ExitCode {
    let Options { common, command } = Options::from_command_line();
    let mut out = Output::new(common.json);
    let outcome = commands::run(command, &common, &mut out);
    let outcome = outcome.and_then(|verdict| out.finish().map(|()| verdict));
    let verdict = outcome.unwrap_or_else(|error| {
        out.fail(&error);
        Verdict::Unknown
    });
    ExitCode::from(verdict as u8)
}
