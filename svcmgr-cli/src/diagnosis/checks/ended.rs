//! The last part of link 2: a server that has started stays up.

use super::finding::{Culprit, Finding, Problem};
use super::table::Kind;
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{Deaths, Manner, Quote};
use crate::terminal::words::counted;

const READ_ITS_LINES: &str = "read the program's own lines before this one, and its tombstone";

/// Init, the crash reporter or the program itself says that it has ended.
struct ServerEnded<'a> {
    deaths: &'a Deaths,
    /// It is left out where the cause is known.
    last_error: Option<&'a Quote>,
}

impl Problem for ServerEnded<'_> {
    fn kind(&self) -> Kind {
        Kind::ServerEnded
    }

    fn message(&self) -> String {
        let Deaths { program, names, detail, count, manner, .. } = self.deaths;
        let path = names.iter().find(|it| it.starts_with('/') && !it.ends_with(program.as_str()));
        let who = path.map_or(program.clone(), |path| format!("{program} ({path})"));
        let times = match self.deaths.is_counted_by_init {
            true => "again and again".into(),
            false if *count == 1 => "once".into(),
            false => counted(*count, "time"),
        };
        let text = match manner {
            Manner::Finished => {
                format!("{who} exited {times} with status 0, and init restarts it each time")
            }
            Manner::Replaced => format!("{who} ended {times}, and was started again"),
            Manner::Unlinked => format!("{who} failed to start {times}"),
            Manner::Killed => format!("{who} died {times}"),
            Manner::Repeatedly => format!("{who} exited {times}"),
            Manner::Exited => format!("{who} exited {times}, with status {detail}"),
            Manner::Signalled | Manner::Faulted => {
                format!("{who} died {times}, of signal {detail}")
            }
            Manner::Crashed => format!("{who} crashed {times}"),
            Manner::Aborted => format!("{who} aborted {times}: {detail}"),
            Manner::Panicked => format!("{who} panicked {times}: {detail}"),
            Manner::Watchdog => format!("{who} died {times}, killed by its watchdog: {detail}"),
            Manner::Exception => format!("{who} died {times}, of an exception: {detail}"),
            Manner::Fatal => format!("{who} could not serve: {detail}"),
        };
        match (self.deaths.is_zygotes_echo(), self.last_error) {
            (true, _) => format!("{text}; it does so whenever system_server dies"),
            (false, Some(error)) => {
                format!("{text}; before that it logged, on line {}: {}", error.line, error.text)
            }
            (false, None) => text,
        }
    }

    fn fix(&self) -> Option<Fix> {
        let advice = match self.deaths.is_zygotes_echo() {
            true => "collect `adb logcat -b all -d`, which shows why system_server dies",
            false => READ_ITS_LINES,
        };
        (!self.deaths.manner.has_last_words()).then(|| Fix::advice(advice))
    }

    fn culprit(&self) -> Option<Culprit> {
        Some(Culprit::Dead(self.deaths.program.clone()))
    }
}

pub fn ended(deaths: &Deaths) -> Finding {
    let last_error = deaths.last_error.as_ref();
    Finding::new(ServerEnded { deaths, last_error }).quoting(Some(&deaths.quote))
}

/// For deaths that follow from another finding.
pub fn ended_as_an_effect(deaths: &Deaths) -> Finding {
    Finding::new(ServerEnded { deaths, last_error: None }).quoting(Some(&deaths.quote))
}

/// A server says so, most often before it exits.
pub struct CouldNotRegister<'a> {
    pub name: &'a str,
    /// The manager's answer, if the line has it.
    pub reason: &'a str,
}

impl Problem for CouldNotRegister<'_> {
    fn kind(&self) -> Kind {
        Kind::CouldNotRegister
    }

    fn message(&self) -> String {
        let text = format!("its server could not register {} {}", self.name, self.reason);
        text.trim_end().into()
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::advice(READ_ITS_LINES))
    }
}

/// A HIDL server loads its implementation from a library that is named for the package.
pub struct NoImplementation<'a> {
    pub name: &'a str,
}

impl Problem for NoImplementation<'_> {
    fn kind(&self) -> Kind {
        Kind::NoImplementation
    }

    fn message(&self) -> String {
        format!("the server of {} finds no library that implements it", self.name)
    }

    fn fix(&self) -> Option<Fix> {
        let package = self.name.split("::").next()?;
        Some(Fix::Advice(format!(
            "install {package}-impl.so, and the module that it loads, in the hw directory of the server's \
             libraries; or remove the server and its entry in the VINTF manifest"
        )))
    }
}
