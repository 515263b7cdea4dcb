//! The command line.

use super::global::GlobalArguments;
use super::{
    call, can, cmd, declared, dump, introspect, label, lint, list, literal_values, monitor, serve,
    wait, why,
};
use clap::{CommandFactory, Parser};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  svcmgr list 'media.*'                 who serves what
  svcmgr why media.player               why a client cannot get it
  svcmgr why --log boot.txt             the causes of a boot loop, with no device
  svcmgr lint out/target/product/NAME   an image's mistakes, before it is flashed
  svcmgr call demo 1 s16 hi --reply s16 call a method and decode its result
  svcmgr call manager listServices 15   a call by name, from the image or from --aidl
  svcmgr wait demo --timeout 5s         block until it registers
  svcmgr -d /dev/vndbinder doctor       check the vendor device

Exit status: 0 yes, 1 no, 2 could not tell.";

/// Lists, dumps and calls Binder services, and says why one is missing.
#[derive(Debug, Parser)]
#[command(name = "svcmgr", version, after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub global: GlobalArguments,
    #[command(subcommand)]
    pub command: Command,
}

impl Options {
    pub fn from_command_line() -> Options {
        let words = std::env::args_os().collect();
        Options::parse_from(literal_values::mark_values(&Options::command(), words))
    }
}

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    List(list::Arguments),
    /// Say whether a service is there; starts nothing
    Check {
        name: String,
    },
    /// Show all that is known of a service
    Info {
        name: String,
    },
    /// Time round trips to a service
    Ping {
        name: String,
        /// How many
        #[arg(short, long, default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        count: u32,
    },
    Dump(dump::Arguments),
    Call(call::Arguments),
    Cmd(cmd::Arguments),
    Monitor(monitor::Arguments),
    Introspect(introspect::Arguments),
    Wait(wait::Arguments),
    /// Stream adds, replacements, deaths and denials
    Watch {
        /// Part of a name, or a pattern with * and ?
        pattern: Option<String>,
    },
    Why(why::Arguments),
    /// Check the driver, the device and the service manager
    Doctor,
    /// Show the daemon's counters and the use of its limits
    Stats,
    Label(label::Arguments),
    Declared(declared::Arguments),
    Lint(lint::Arguments),
    Can(can::Arguments),
    Serve(serve::Arguments),
    #[command(hide = true)]
    Servers,
    /// Print a shell's completion script
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write the man pages of svcmgr and servicemanager
    Manual {
        directory: PathBuf,
    },
}
