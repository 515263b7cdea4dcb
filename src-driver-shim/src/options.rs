//! The command line.

use crate::devices::Devices;
use crate::labels::{self, Label};
use crate::launch::{self, Launch};
use crate::mechanism::{Choice, Mechanism};
use crate::messages::{fail, warn, SHIM_FAILED};
use crate::supervisor::Supervisor;
use crate::trace::Tracer;
use crate::{exec, join, rendezvous};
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
        /// The release by whose codes --trace names service-manager calls, until our daemon has told
        /// svcmgr its own [default: give the numbers]
        #[arg(long, value_name = "RELEASE", requires = "trace")]
        android: Option<Release>,
        /// One more device, with a context of its own; repeatable
        #[arg(long, value_name = "PATH")]
        device: Vec<PathBuf>,
        /// How the devices appear [default: $BINDER_SHIM_MECHANISM; else a namespace, or traps
        /// where that is forbidden]
        #[arg(long, value_enum)]
        mechanism: Option<Mechanism>,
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
    /// Inside a shim: run COMMAND so that its calls, and its descendants', carry LABEL
    As {
        /// A security label, such as u:r:shell:s0, or only its domain, such as shell
        label: Label,
        #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Inside a shim: run an Android image's own program, or a new one against its libraries
    Exec(exec::Arguments),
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
  binder-shim as u:r:shell:s0 -- ./my-client    (inside a shim)
  binder-shim exec --image system.img service list    (inside a shim)

Exit status: that of COMMAND; 125 if the shim fails, 126 if COMMAND cannot run, 127 if it is missing.";

pub fn main() -> ExitCode {
    let options = Options::try_parse().unwrap_or_else(|error| {
        let _ = error.print();
        std::process::exit(if error.use_stderr() { SHIM_FAILED } else { 0 })
    });
    match execute(options) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => fail(&error),
    }
}

fn execute(options: Options) -> Result<()> {
    match options {
        Options::Run { trace, android, device, mechanism, name, command } => {
            let devices = Devices::with(&device)?;
            let name = name.unwrap_or_else(rendezvous::Name::of_this_process);
            let doors = rendezvous::listen(&name)?;
            let choice = Choice::make(mechanism, &devices)?;
            let mechanism = choice.mechanism();
            let launch = Launch { command: &command, name: &name, mechanism, keeps_stderr: trace };
            let (listener, keeper) = launch::start(launch)?;
            choice.notice.into_iter().for_each(warn);
            let tracer = trace.then(|| Tracer::new(android));
            Supervisor::new(devices, choice.namespace, tracer, doors, listener)?.run(keeper)
        }
        Options::Join { name, mut command } => {
            if command.is_empty() {
                command.push(std::env::var_os("SHELL").unwrap_or("/bin/sh".into()));
            }
            join::join(name, &command)
        }
        Options::As { label, command } => {
            labels::assume(&label.in_full())?;
            launch::become_command(&command)
        }
        Options::Exec(arguments) => exec::run(&arguments),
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
