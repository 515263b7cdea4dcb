//! From a command to its module.

use super::options::{Command, Options};
use super::{
    call, can, cmd, doctor, dump, files, info, introspect, lint, list, monitor, serve, stats, wait,
    watch, why,
};
use crate::client::manager::Manager;
use crate::common::{Common, Verdict};
use crate::terminal::output::Output;
use anyhow::{Context, Result};
use clap::CommandFactory;
use serde_json::json;
use std::path::Path;

pub fn run(command: Command, common: &Common, out: &mut Output) -> Result<Verdict> {
    let connect = || Manager::connect(common);
    match command {
        Command::List(arguments) => list::run(&connect()?, &arguments, common, out),
        Command::Check { name } => info::check(&connect()?, &name, out),
        Command::Info { name } => info::info(&connect()?, &name, common, out),
        Command::Ping { name, count } => info::ping(&connect()?, &name, count, common, out),
        Command::Dump(arguments) => dump::run(&connect()?, &arguments, common, out),
        Command::Call(arguments) => call::run(&arguments, common, out),
        Command::Cmd(arguments) => cmd::run(&connect()?, &arguments, common, out),
        Command::Monitor(arguments) => monitor::run(&arguments, common, out),
        Command::Wait(arguments) => wait::run(&arguments, common, out),
        Command::Watch { pattern } => watch::run(&connect()?, pattern.as_deref(), common, out),
        Command::Why(arguments) => why::run(&arguments, common, out),
        Command::Introspect(arguments) => introspect::run(&arguments, common, out),
        Command::Lint(arguments) => lint::run(&arguments, common, out),
        Command::Can(arguments) => can::run(&arguments, common, out),
        Command::Doctor => Ok(doctor::run(common, out)),
        Command::Stats => stats::run(&connect()?, out),
        Command::Label(arguments) => files::label(&arguments, common, out),
        Command::Declared(arguments) => files::declared(&arguments, common, out),
        Command::Serve(arguments) => serve::run(&connect()?, &arguments, out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Options::command(), "svcmgr", &mut script);
            let value = json!({ "script": String::from_utf8_lossy(&script) });
            out.either(&value, |out| out.raw(&script));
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
