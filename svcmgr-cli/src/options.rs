//! The command line.

use crate::commands::{call, dump, files, list, serve, wait};
use binder_ipc::dialect::Priority;
use binder_ipc::Release;
use std::path::PathBuf;
use std::time::Duration;

const EXAMPLES: &str = "\
Examples:
  svcmgr list 'media.*'                 who serves what
  svcmgr why media.player               why a client cannot get it
  svcmgr call demo 1 s16 hi --reply s16 call a method and decode its result
  svcmgr wait demo --timeout 5s         block until it registers
  svcmgr -d /dev/vndbinder doctor       check the vendor device

Exit status: 0 yes, 1 no, 2 could not tell.";

/// Lists, dumps and calls Binder services, and says why one is missing.
#[derive(Debug, clap::Parser)]
#[command(name = "svcmgr", version, after_help = EXAMPLES)]
pub struct Options {
    #[command(flatten)]
    pub common: Common,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Common {
    /// The Binder device
    #[arg(short, long, global = true, env = "SVCMGR_DEVICE", default_value = "/dev/binder")]
    pub device: PathBuf,

    /// Speak this release's protocol: 5 to 17, 12l, 15-qpr1 or 15-qpr2 [default: ask the daemon]
    #[arg(long, global = true, value_name = "RELEASE")]
    pub android: Option<Release>,

    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,

    /// How long to wait, such as 500ms or 2m [default: 5s; list 1s for each service; dump 10s;
    /// wait and watch for ever]
    #[arg(short, long, global = true, value_name = "DURATION", value_parser = duration)]
    pub timeout: Option<Duration>,
}

impl Common {
    pub fn call_timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(5))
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
    Wait(wait::Arguments),
    /// Stream adds, replacements, deaths and denials
    Watch {
        /// Part of a name, or a pattern with * and ?
        pattern: Option<String>,
    },
    /// Explain why a service is missing, or why a client cannot get it
    Why {
        name: String,
    },
    /// Check the driver, the device and the service manager
    Doctor,
    /// Show the daemon's counters and the use of its limits
    Stats,
    Label(files::LabelArguments),
    Declared(files::DeclaredArguments),
    Serve(serve::Arguments),
    /// Print a shell's completion script
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write the man pages of svcmgr and servicemanager
    Manual {
        directory: PathBuf,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Level {
    Critical,
    High,
    Normal,
    Default,
}

impl Level {
    pub fn priority(self) -> Priority {
        match self {
            Level::Critical => Priority::CRITICAL,
            Level::High => Priority::HIGH,
            Level::Normal => Priority::NORMAL,
            Level::Default => Priority::DEFAULT,
        }
    }
}

/// A bare number is seconds, as in `dumpsys -t`.
fn duration(text: &str) -> Result<Duration, String> {
    const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);
    let seconds = text.parse().ok().and_then(|n| Duration::try_from_secs_f64(n).ok());
    match seconds.map_or_else(|| humantime::parse_duration(text), Ok) {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err("the longest is a year".into()),
        Err(error) => Err(format!("{error}; write it like 500ms, 5s or 2m")),
    }
}

/// Whether `name` holds `pattern`, or matches it whole if it has `*` or `?`.
pub fn matches(pattern: Option<&str>, name: &str) -> bool {
    match pattern {
        Some(pattern) if pattern.contains(['*', '?']) => {
            wildmatch::WildMatch::new(pattern).matches(name)
        }
        part => part.is_none_or(|part| name.contains(part)),
    }
}
