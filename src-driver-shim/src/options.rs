//! The command line.

use crate::devices::Devices;
use crate::labels::{self, Label};
use crate::launch::{self, Launch};
use crate::mechanism::{Choice, Mechanism};
use crate::messages::{fail, warn, SHIM_FAILED};
use crate::parent::Leftovers;
use crate::supervisor::Supervisor;
use crate::trace::Tracer;
use crate::world::requests;
use crate::{boot, crash, exec, join, rendezvous};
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
        #[command(flatten)]
        shim: ShimOptions,
        /// One more device, with a context of its own; repeatable
        #[arg(long, value_name = "PATH")]
        device: Vec<PathBuf>,
        /// How the devices appear [default: $BINDER_SHIM_MECHANISM; else a namespace, or traps
        /// where that is forbidden]
        #[arg(long, value_enum)]
        mechanism: Option<Mechanism>,
        /// When COMMAND ends, end all that it has started [default: go on serving those]
        #[arg(long)]
        end_all: bool,
        #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Bring up an Android image's service managers, run COMMAND, and start the image's services
    /// as they are asked for. When COMMAND ends, all of it ends
    Boot {
        #[command(flatten)]
        image: boot::Arguments,
        #[command(flatten)]
        shim: ShimOptions,
        /// In it, `exec` and `svcmgr` need not be told the image [default: your shell]
        #[arg(last = true, value_name = "COMMAND")]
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
    /// The start command of `boot`'s daemons
    #[command(hide = true)]
    AskFor { name: String },
    /// Run by the signal handler of a program under `exec`
    #[command(hide = true)]
    ReportCrash(crash::Arguments),
}

#[derive(Debug, clap::Args)]
struct ShimOptions {
    /// Print every transaction to standard error
    #[arg(long)]
    trace: bool,
    /// The release by whose codes --trace names service-manager calls, until our daemon has told
    /// svcmgr its own [default: give the numbers]
    #[arg(long, value_name = "RELEASE", requires = "trace")]
    android: Option<Release>,
    /// The name by which `join` finds this shim [default: its pid]
    #[arg(long)]
    name: Option<rendezvous::Name>,
}

const EXAMPLES: &str = "\
Examples:
  binder-shim run -- sh -c 'servicemanager & exec $SHELL'
  binder-shim join -- svcmgr list          (in a second terminal)
  binder-shim run --trace -- ./my-test
  binder-shim as u:r:shell:s0 -- ./my-client    (inside a shim)
  binder-shim exec --image system.img service list    (inside a shim)
  binder-shim boot IMAGE --overlay my-hal -- ./my-test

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
        Options::Run { shim, device, mechanism, end_all, command } => {
            let leftovers = if end_all { Leftovers::AreEnded } else { Leftovers::GoOn };
            run(shim, Devices::with(&device)?, mechanism, &command, leftovers, &|| Ok(()))
        }
        Options::Boot { image, shim, command } => run(
            shim,
            Devices::with(&[])?,
            Some(Mechanism::Namespace),
            &or_the_shell(command),
            Leftovers::AreEnded,
            &|| boot::start(&image),
        ),
        Options::Join { name, command } => join::join(name, &or_the_shell(command)),
        Options::As { label, command } => {
            labels::assume(&label.in_full())?;
            launch::become_command(&command)
        }
        Options::Exec(arguments) => exec::run(&arguments),
        Options::AskFor { name } => {
            // The launcher itself says why it cannot start one, and the daemon would repeat it.
            let _ = requests::set_property("ctl.interface_start", &format!("aidl/{name}"));
            Ok(())
        }
        Options::ReportCrash(arguments) => crash::run(&arguments),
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

fn or_the_shell(command: Vec<OsString>) -> Vec<OsString> {
    match command.is_empty() {
        true => vec![std::env::var_os("SHELL").unwrap_or("/bin/sh".into())],
        false => command,
    }
}

fn run(
    options: ShimOptions,
    devices: Devices,
    mechanism: Option<Mechanism>,
    command: &[OsString],
    leftovers: Leftovers,
    prepare: &dyn Fn() -> Result<()>,
) -> Result<()> {
    let ShimOptions { trace, android, name } = options;
    let name = &name.unwrap_or_else(rendezvous::Name::of_this_process);
    let sockets = rendezvous::listen(name)?;
    let choice = Choice::make(mechanism, &devices)?;
    let mechanism = choice.mechanism();
    let launch = Launch { command, name, mechanism, keeps_stderr: trace, leftovers, prepare };
    let (listener, parent) = launch::start(launch)?;
    choice.notice.into_iter().for_each(warn);
    let tracer = trace.then(|| Tracer::new(android));
    Supervisor::new(devices, choice.namespace, tracer, sockets, listener)?.run(parent)
}
