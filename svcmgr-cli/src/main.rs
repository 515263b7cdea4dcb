//! `svcmgr`: lists, dumps and calls Binder services, and says why one is missing.
#![forbid(unsafe_code)]

mod aidl;
mod chain;
mod client;
mod commands;
mod diagnosis;
mod doctor;
mod evidence;
mod global_options;
mod image;
mod lint;
mod log;
mod monitor;
mod pattern;
mod terminal;
mod verdict;

use commands::Options;
use std::process::ExitCode;
use terminal::output::Output;
use verdict::Verdict;

fn main() -> ExitCode {
    let Options { global, command } = Options::from_command_line();
    let mut out = Output::new(global.json);
    let outcome = commands::run(command, &global, &mut out);
    let outcome = outcome.and_then(|verdict| out.finish().map(|()| verdict));
    let verdict = outcome.unwrap_or_else(|error| {
        out.fail(&error);
        Verdict::Unknown
    });
    ExitCode::from(verdict as u8)
}
