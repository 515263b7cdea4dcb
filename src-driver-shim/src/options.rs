//! The command line.

use crate::supervisor::{Devices, Supervisor};
use crate::trace::Tracer;
use crate::{agent, launch, rendezvous};
use anyhow::{Context, Result};
use binder_ipc::Release;
use clap::{CommandFactory, Parser};
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

/// The Binder driver in user space: no root, no kernel module, no change to the programs
#[derive(Debug, Parser)]
#[command(name = "binder-shim", version, after_help = EXAMPLES)]
enum Options {
    /// Run COMMAND so that it and its descendants see Binder devices
    Run {
        /// Print every transaction to standard error
        #[arg(long)]
        trace: bool,
        /// The release by whose codes --trace names service-manager calls [default: 16]
        #[arg(long, value_name = "RELEASE", requires = "trace")]
        android: Option<Release>,
        /// One more device, with a context of its own; repeatable
        #[arg(long, value_name = "PATH")]
        device: Vec<PathBuf>,
        /// The name by which `join` finds this shim [default: its pid]
        #[arg(long)]
        name: Option<rendezvous::Name>,
        #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Run COMMAND on the devices of a shim that you are already running
    Join {
        /// Which shim [default: your only one]
        #[arg(long)]
        name: Option<rendezvous::Name>,
        /// [default: your shell]
        #[arg(trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Print a completion script
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into DIRECTORY
    Manual { directory: PathBuf },
}

const EXAMPLES: &str = "\
Examples:
  binder-shim run -- sh -c 'servicemanager & exec $SHELL'
  binder-shim join -- svcmgr list          (in a second terminal)
  binder-shim run --trace -- ./my-test

Exit status: that of COMMAND; 125 if the shim fails, 126 if COMMAND cannot run, 127 if it is missing.";

pub fn main() -> ExitCode {
    let options = Options::try_parse().unwrap_or_else(|error| {
        let _ = error.print();
        std::process::exit(if error.use_stderr() { launch::SHIM_FAILED } else { 0 })
    });
    match execute(options) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => launch::fail(&error),
    }
}

fn execute(options: Options) -> Result<()> {
    match options {
        Options::Run { trace, android, device, name, command } => {
            let devices = Devices::with(&device)?;
            let name = name.unwrap_or_else(rendezvous::Name::of_this_process);
            let door = rendezvous::listen(&name)?;
            let tracer = trace.then(|| Tracer::new(devices.names(), android));
            let (listener, keeper) = launch::start(&command, &name, trace)?;
            Supervisor::new(devices, tracer, door, listener)?.run(keeper)
        }
        Options::Join { name, mut command } => {
            if command.is_empty() {
                command.push(std::env::var_os("SHELL").unwrap_or("/bin/sh".into()));
            }
            let (name, socket) = rendezvous::connect(name)?;
            let (listener, keeper) = launch::start(&command, &name, false)?;
            agent::serve(socket, listener, keeper)
        }
        Options::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Options::command(), "binder-shim", &mut script);
            Ok(std::io::Write::write_all(&mut std::io::stdout(), &script)?)
        }
        Options::Manual { directory } => std::fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(Options::command(), &directory))
            .with_context(|| format!("cannot write to {}", directory.display())),
    }
}
