//! The options that every command takes, as they are written.

use crate::global_options::GlobalOptions;
use binder_ipc::Release;
use clap::Arg;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Common options")]
pub struct GlobalArguments {
    /// Use this Binder device
    #[arg(short, long, global = true, env = "SVCMGR_DEVICE", default_value = "/dev/binder")]
    device: PathBuf,

    /// Assume this Android release: 5 to 17, 12l, 15-qpr1 or 15-qpr2. By default the daemon or the
    /// image tells which it is
    #[arg(long, global = true, value_name = "RELEASE")]
    android: Option<Release>,

    /// Print the answer as JSON
    #[arg(long, global = true)]
    json: bool,

    /// Wait this long for an answer, such as 500ms or 2m. The default is 5s. For `list` it is 1s
    /// for each service, and for `dump` 10s. `wait` and `watch` have no limit
    #[arg(short, long, global = true, value_name = "DURATION", value_parser = duration)]
    timeout: Option<Duration>,
}

impl From<GlobalArguments> for GlobalOptions {
    fn from(GlobalArguments { device, android, json, timeout }: GlobalArguments) -> GlobalOptions {
        GlobalOptions { device, android, json, timeout }
    }
}

/// For a command that opens no device. These take the place of the global options of their names, so
/// its help leaves them out, and a script that passes them still works.
pub fn unoffered() -> [Arg; 2] {
    let hidden = |name, short| Arg::new(name).short(short).long(name).hide(true);
    let device = hidden("device", 'd').value_parser(clap::value_parser!(PathBuf));
    [device, hidden("timeout", 't').value_parser(duration)]
}

/// A bare number is seconds, as in `dumpsys -t`.
fn duration(text: &str) -> Result<Duration, String> {
    const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);
    let seconds = text.parse().ok().and_then(|n| Duration::try_from_secs_f64(n).ok());
    match seconds.map_or_else(|| humantime::parse_duration(text), Ok) {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err("a timeout cannot be longer than a year".into()),
        Err(error) => Err(format!("{error}; write it like 500ms, 5s or 2m")),
    }
}
