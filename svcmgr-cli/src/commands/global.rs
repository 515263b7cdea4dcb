//! The options that every command takes, as they are written.

use crate::global_options::GlobalOptions;
use binder_ipc::Release;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct GlobalArguments {
    /// The Binder device
    #[arg(short, long, global = true, env = "SVCMGR_DEVICE", default_value = "/dev/binder")]
    device: PathBuf,

    /// Speak this release's protocol: 5 to 17, 12l, 15-qpr1 or 15-qpr2 [default: ask the daemon]
    #[arg(long, global = true, value_name = "RELEASE")]
    android: Option<Release>,

    /// Print JSON
    #[arg(long, global = true)]
    json: bool,

    /// How long to wait, such as 500ms or 2m [default: 5s; list 1s for each service; dump 10s;
    /// wait and watch for ever]
    #[arg(short, long, global = true, value_name = "DURATION", value_parser = duration)]
    timeout: Option<Duration>,
}

impl From<GlobalArguments> for GlobalOptions {
    fn from(GlobalArguments { device, android, json, timeout }: GlobalArguments) -> GlobalOptions {
        GlobalOptions { device, android, json, timeout }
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
