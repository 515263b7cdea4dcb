//! How far the boot came and how it ended, in one sentence.

use crate::diagnosis::log::{Boot, Ending, Log, Progress, Stage};
use crate::terminal::words::counted;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    /// The log stops.
    Cut,
    Shutdown,
    Panic,
    InitFailed,
    Reboot,
}

#[derive(Debug, Serialize)]
pub struct Course {
    pub text: String,
    pub stage: Option<Stage>,
    pub progress: Progress,
    pub end: End,
}

impl Course {
    /// That of the boot that tells most: one that has failed, or else the last of some log. None if
    /// no log has been read.
    pub fn of(log: &Log) -> Option<Course> {
        let has_failed = |boot: &Boot| boot.ending.is_harm() || boot.progress == Progress::Stalled;
        let weight = |boot: &&Boot| {
            let is_down = matches!(boot.ending, Ending::Shutdown);
            (!boot.is_past, has_failed(boot), boot.is_last, boot.progress, boot.stage, is_down)
        };
        let boot = log.boots.iter().max_by_key(weight)?;
        let end = match boot.ending {
            Ending::Cut => End::Cut,
            Ending::Shutdown => End::Shutdown,
            Ending::Panic { .. } | Ending::Oops(_) => End::Panic,
            Ending::InitFailed(_) | Ending::NoPolicy(_) | Ending::InitGaveUp(_) => End::InitFailed,
            Ending::ServiceFailed(_) | Ending::Rebooted(_) | Ending::Reset(_) => End::Reboot,
        };
        let text = format!("{}{}.", how_far(boot, log), how_it_ended(boot, end));
        Some(Course { text, stage: boot.stage, progress: boot.progress, end })
    }

    /// Whether the log has seen enough for an all-clear.
    pub fn is_settled(&self) -> bool {
        !matches!(self.progress, Progress::Unfinished | Progress::Stalled)
    }
}

fn how_far(boot: &Boot, log: &Log) -> String {
    match (boot.progress, boot.stage) {
        (Progress::Completed, _) => "The boot completed".into(),
        (Progress::Recovery, _) => "The device was running its recovery or its charger".into(),
        (Progress::Running, None) if boot.ending.is_harm() => {
            "The log does not show how far the boot came".into()
        }
        (Progress::Running, _) if log.is_excerpt() => {
            let lines = counted(log.lines, "line");
            format!("The log is an excerpt of {lines}, so every refusal in it counts")
        }
        (Progress::Running, _) | (_, None) => "The device was running".into(),
        (_, Some(stage)) => format!("The boot came as far as {}", name_of(stage)),
    }
}

fn name_of(stage: Stage) -> &'static str {
    match stage {
        Stage::Kernel => "the kernel",
        Stage::FirstStage => "init's first stage",
        Stage::Policy => "init's second stage, with the policy loaded",
        Stage::Managers => "the service managers",
        Stage::Services => "the native services",
        Stage::Zygote => "zygote",
        Stage::SystemServer | Stage::Completed => "system_server",
    }
}

fn how_it_ended(boot: &Boot, end: End) -> &'static str {
    match (end, boot.is_unfinished()) {
        (End::Cut, false) => "",
        (End::Cut, true) => ", and had not completed when the log ends",
        (End::Shutdown, _) => "; then it was shut down",
        (End::Panic, _) if matches!(boot.ending, Ending::Oops(_)) => {
            "; then the kernel met a fault"
        }
        (End::Panic, _) => "; then the kernel panicked",
        (End::InitFailed, _) => "; then init gave up",
        (End::Reboot, _) => "; then the device rebooted by itself",
    }
}
