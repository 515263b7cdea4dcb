//! The command line.

use super::global::{unoffered, GlobalArguments};
use super::{
    call, can, cmd, declared, dump, introspect, label, lint, list, literal_values, monitor, serve,
    wait, why,
};
use clap::{CommandFactory, Parser};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  svcmgr list 'media.*'                  Show which process serves each name.
  svcmgr why media.player                Say why a client cannot get this service.
  svcmgr why --log boot.txt              Find the causes of a boot loop, with no device.
  svcmgr lint out/target/product/NAME    Find an image's mistakes before it is flashed.
  svcmgr call manager listServices 15    Call a method by its name.
  svcmgr call demo 1 s16 hi --reply s16  Call a method by its code, and decode the result.
  svcmgr wait demo --timeout 5s          Wait until this service registers.
  svcmgr -d /dev/vndbinder doctor        Check the vendor's Binder device.

The exit status is 0 for yes, 1 for no, and 2 if svcmgr could not tell.";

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
    /// Say whether a service is registered, without starting it
    Check {
        /// The name of the service
        name: String,
    },
    /// Show everything that is known about a service
    Info {
        /// The name of the service
        name: String,
    },
    /// Measure how long a service takes to answer
    Ping {
        /// The name of the service
        name: String,
        /// Send this many pings
        #[arg(short, long, default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
        count: u32,
    },
    Dump(dump::Arguments),
    Call(call::Arguments),
    Cmd(cmd::Arguments),
    Monitor(monitor::Arguments),
    Introspect(introspect::Arguments),
    Wait(wait::Arguments),
    /// Print a line whenever a service is added, is replaced or dies, or a caller is denied
    Watch {
        /// Show only the names that contain this text, or that match it if it has * or ?
        pattern: Option<String>,
    },
    Why(why::Arguments),
    /// Check the driver, the device and the service manager
    Doctor,
    /// Show the daemon's counters, and how close it is to its limits
    Stats,
    Label(label::Arguments),
    #[command(args = unoffered())]
    Declared(declared::Arguments),
    #[command(args = unoffered())]
    Lint(lint::Arguments),
    #[command(args = unoffered())]
    Can(can::Arguments),
    Serve(serve::Arguments),
    #[command(hide = true)]
    Servers,
    /// Print a shell's completion script
    #[command(args = unoffered())]
    Completions {
        /// The shell that the script is for
        shell: clap_complete::Shell,
    },
    /// Write the man pages of svcmgr and servicemanager
    #[command(args = unoffered())]
    Manual {
        /// The directory to write them into
        directory: PathBuf,
    },
}
