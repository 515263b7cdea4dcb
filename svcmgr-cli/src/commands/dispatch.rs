//! From a command to its module.

use super::options::{Command, Options};
use super::{
    call, can, cmd, completions, declared, doctor, dump, info, introspect, label, lint, list,
    monitor, serve, servers, stats, wait, watch, why,
};
use crate::client::manager::Manager;
use crate::diagnosis::facts::Daemon;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};
use serde_json::json;
use std::path::Path;
use std::process::ExitCode;

pub fn main() -> ExitCode {
    if std::env::var_os(completions::VARIABLE).is_some() {
        return complete();
    }
    let Options { global, command } = Options::from_command_line();
    let global = GlobalOptions::from(global);
    let mut out = Output::new(global.json);
    let outcome = run(command, &global, &mut out);
    ExitCode::from(out.conclude(outcome) as u8)
}

fn complete() -> ExitCode {
    let names = completions::candidates(Options::command(), std::env::args_os());
    let mut out = Output::new(false);
    names.iter().flatten().for_each(|name| out.line(name));
    ExitCode::from(Verdict::from(names.is_some()) as u8)
}

/// All that a command line prints, and its exit status. `why` takes `daemon` for the one that runs,
/// so that its tests need no driver.
pub fn transcript(words: &[String], daemon: Option<&dyn Daemon>) -> Result<(String, u8)> {
    let Options { global, command } = Options::try_parse_from(words)?;
    let global = GlobalOptions::from(global);
    let mut out = Output::recording(global.json);
    let outcome = match command {
        Command::Why(arguments) => why::answer(&arguments, daemon, &global, &mut out),
        command => run(command, &global, &mut out),
    };
    let verdict = out.conclude(outcome);
    Ok((out.into_recording(), verdict as u8))
}

fn run(command: Command, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let connect = || Manager::connect(global);
    match command {
        Command::List(arguments) => list::run(&connect()?, &arguments, global, out),
        Command::Check { name } => info::check(&connect()?, &name, out),
        Command::Info { name } => info::info(&connect()?, &name, global, out),
        Command::Ping { name, count } => info::ping(&connect()?, &name, count, global, out),
        Command::Dump(arguments) => dump::run(&connect()?, &arguments, global, out),
        Command::Call(arguments) => call::run(&arguments, global, out),
        Command::Cmd(arguments) => cmd::run(&connect()?, &arguments, global, out),
        Command::Monitor(arguments) => monitor::run(&arguments, global, out),
        Command::Wait(arguments) => wait::run(&arguments, global, out),
        Command::Watch { pattern } => watch::run(&connect()?, pattern.as_deref(), global, out),
        Command::Why(arguments) => why::run(&arguments, global, out),
        Command::Introspect(arguments) => introspect::run(&arguments, global, out),
        Command::Lint(arguments) => lint::run(&arguments, global, out),
        Command::Can(arguments) => can::run(&arguments, global, out),
        Command::Doctor => Ok(doctor::run(global, out)),
        Command::Stats => stats::run(&connect()?, out),
        Command::Label(arguments) => label::run(&arguments, global, out),
        Command::Declared(arguments) => declared::run(&arguments, global, out),
        Command::Serve(arguments) => serve::run(&connect()?, &arguments, global, out),
        Command::Servers => servers::run(global, out),
        Command::Completions { shell } => {
            let script = completions::script(shell, &mut Options::command());
            out.either(&json!({ "script": script }), |out| out.raw(script.as_bytes()));
            Ok(Verdict::Yes)
        }
        Command::Manual { directory } => {
            let written = write_manual(&directory);
            written.with_context(|| format!("cannot write to {}", directory.display()))?;
            out.either(&json!({ "directory": directory.to_string_lossy() }), |_| {});
            Ok(Verdict::Yes)
        }
    }
}

fn write_manual(directory: &Path) -> std::io::Result<()> {
    std::fs::create_dir_all(directory)?;
    clap_mangen::generate_to(Options::command(), directory)?;
    // A test keeps this copy equal to what the daemon's own options give.
    std::fs::write(directory.join("servicemanager.1"), include_str!("../../servicemanager.1"))
}
