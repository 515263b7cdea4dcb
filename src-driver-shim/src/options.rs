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

/// The Binder driver in user space. It runs Binder programs unchanged, and needs neither root nor a
/// kernel module.
#[derive(Debug, Parser)]
#[command(name = "binder-shim", version, after_help = EXAMPLES)]
enum Options {
    /// Run COMMAND so that it and its descendants see Binder devices
    Run {
        #[command(flatten)]
        shim: ShimOptions,
        /// Provide one more Binder device, which can have a service manager of its own. It may be
        /// repeated
        #[arg(long, value_name = "PATH")]
        device: Vec<PathBuf>,
        /// Choose how the devices are made to appear. The default is the value of
        /// BINDER_SHIM_MECHANISM. Without that, it is a namespace if the host allows one, and traps
        /// otherwise
        #[arg(long, value_enum)]
        mechanism: Option<Mechanism>,
        /// When COMMAND ends, end every process that it has started. By default the shim goes on
        /// serving them
        #[arg(long)]
        end_all: bool,
        /// The command to run, and then its arguments
        #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Start the service managers for an Android image, and run COMMAND
    ///
    /// The image's services are started when a client asks for them. When COMMAND ends, all of them
    /// end.
    Boot {
        #[command(flatten)]
        image: boot::Arguments,
        #[command(flatten)]
        shim: ShimOptions,
        /// The command to run, which is your shell by default. In it, `exec` and `svcmgr` use the
        /// booted image
        #[arg(last = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Run COMMAND with the devices of a shim that is running in another terminal
    Join {
        /// Join the shim of this name. You need it only if you run several
        #[arg(long)]
        name: Option<rendezvous::Name>,
        /// The command to run, which is your shell by default
        #[arg(trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Run COMMAND so that its Binder calls carry an SELinux label. This works only inside a shim
    As {
        /// The label, such as u:r:shell:s0, or only its domain, such as shell
        label: Label,
        /// The command to run, and then its arguments
        #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
        command: Vec<OsString>,
    },
    /// Run an Android program against the libraries of an image. This works only inside a shim
    Exec(exec::Arguments),
    /// Print a shell's completion script
    Completions {
        /// The shell that the script is for
        shell: clap_complete::Shell,
    },
    /// Write the man pages of binder-shim
    Manual {
        /// The directory to write them into
        directory: PathBuf,
    },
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
    /// Let --trace name the calls to the service manager by the codes of this Android release. By
    /// default it prints their numbers, until it sees the daemon tell svcmgr its protocol
    #[arg(long, value_name = "RELEASE", requires = "trace")]
    android: Option<Release>,
    /// Give the shim a name by which `join` finds it. The default is its pid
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

The exit status is that of COMMAND. It is 125 if the shim fails, 126 if COMMAND cannot run, and \
127 if COMMAND does not exist.";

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
