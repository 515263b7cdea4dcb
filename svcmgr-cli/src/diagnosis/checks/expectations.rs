//! Who expects a service that is absent: its clients, a manifest, and init. None of it is a fault.

use super::finding::{Finding, Problem, SHOWN};
use super::table::Kind;
use crate::diagnosis::facts::{Actor, Certainty, ParsedImage, Server, ServiceFacts};
use crate::diagnosis::fixes::Fix;
use crate::diagnosis::log::{self, Wait};
use crate::terminal::words::{counted, millis, quoted};
use android_image::tools::Presence;
use android_image::Place;
use binder_ipc::report::{Event, Record, Start};

/// Our daemon has tried to have it started.
struct StartRequested<'a>(&'a Start);

impl Problem for StartRequested<'_> {
    fn kind(&self) -> Kind {
        Kind::StartRequested
    }

    fn message(&self) -> String {
        let times = counted(self.0.attempts.into(), "time");
        let age = millis(self.0.first_ms_ago);
        let outcome = self.0.outcome.as_deref().unwrap_or("the last attempt is still running");
        format!("a start was requested {times}, first {age} ago, and nothing came ({outcome})")
    }
}

/// A client is blocked on the name, or was.
enum Waiting<'a> {
    Now { who: String, since_ms_ago: u64 },
    InTheLog(&'a Wait),
}

impl Problem for Waiting<'_> {
    fn kind(&self) -> Kind {
        Kind::Waiting
    }

    fn message(&self) -> String {
        match self {
            Waiting::Now { who, since_ms_ago } => {
                format!("{who} has been waiting for {}", millis(*since_ms_ago))
            }
            Waiting::InTheLog(wait) => {
                let is_over = wait.state == log::Waiting::Over;
                let end = if is_over { ", and then no longer" } else { "" };
                format!("a client has waited for it {}{end}", counted(wait.count, "time"))
            }
        }
    }
}

/// A client has looked for it, and gone on.
struct Asked<'a> {
    who: String,
    record: &'a Record,
}

impl Problem for Asked<'_> {
    fn kind(&self) -> Kind {
        Kind::Asked
    }

    fn message(&self) -> String {
        let Record { count, first_ms_ago, last_ms_ago, .. } = *self.record;
        let [first, last] = [first_ms_ago, last_ms_ago].map(millis);
        let when = if count == 1 { last } else { format!("from {first} to {last}") };
        format!("{} asked for it {}, {when} ago", self.who, counted(count, "time"))
    }
}

/// A manifest promises it. Another daemon says so, and not which.
struct Declared {
    file: Option<String>,
}

impl Problem for Declared {
    fn kind(&self) -> Kind {
        Kind::Declared
    }

    fn message(&self) -> String {
        match &self.file {
            Some(file) => format!("{file} declares it"),
            None => "a VINTF manifest declares it".into(),
        }
    }
}

enum InitState {
    /// The image does not run.
    Unknown,
    Running,
    Restarting,
    /// It starts when a client waits for it.
    Lazy,
    NeverStarted,
    /// Init's own word for it, such as `stopped`.
    Other(String),
}

/// One of init's services should serve it.
struct InitService<'a> {
    name: &'a str,
    server: Server<'a>,
    state: InitState,
}

impl Problem for InitService<'_> {
    fn kind(&self) -> Kind {
        Kind::InitService
    }

    fn message(&self) -> String {
        let Server { service, certainty } = self.server;
        let place = Place::at(&service.file, service.line);
        let verb = if certainty == Certainty::Stated { "serves" } else { "seems to serve" };
        let serves = format!("init's {} ({place}) {verb} it", service.name);
        match &self.state {
            InitState::Unknown => serves,
            InitState::Running => format!("{serves}, and is running"),
            InitState::Restarting => format!("{serves}, but keeps exiting: see `logcat -b crash`"),
            InitState::Lazy => format!("{serves}, and starts when a client waits for it"),
            InitState::NeverStarted => format!("{serves}, but is not started"),
            InitState::Other(state) => format!("{serves}, but is {state}"),
        }
    }

    fn fix(&self) -> Option<Fix> {
        Some(Fix::Command(match self.state {
            InitState::Unknown | InitState::Running | InitState::Restarting => return None,
            InitState::Lazy => format!("svcmgr wait --start -- {}", quoted(self.name)),
            InitState::NeverStarted | InitState::Other(_) => {
                format!("start {}", quoted(&self.server.service.name))
            }
        }))
    }
}

pub fn of_clients(facts: &ServiceFacts) -> Vec<Finding> {
    let daemon = facts.system.daemon;
    let mut findings = Vec::new();
    if let Some(told) = &facts.told {
        findings.extend(told.start.as_ref().map(|start| Finding::new(StartRequested(start))));
        for waiter in told.waiters.iter().take(SHOWN) {
            let who = Actor::seen(waiter.pid, waiter.uid, waiter.since_ms_ago).describe(daemon);
            findings.push(Finding::new(Waiting::Now { who, since_ms_ago: waiter.since_ms_ago }));
        }
    }
    for record in facts.records(Event::Missed).take(SHOWN) {
        findings
            .push(Finding::new(Asked { who: Actor::of_record(record).describe(daemon), record }));
    }
    if let Some(wait) = facts.wait {
        findings.push(Finding::new(Waiting::InTheLog(wait)).quoting(Some(&wait.first)));
    }
    findings
}

pub fn of_a_manifest(facts: &ServiceFacts) -> Option<Finding> {
    // Our own daemon's word outranks the files.
    let entry = facts.declaration().filter(|_| facts.told.is_none()).map(|it| &it.entry);
    let file = facts.declared_in.clone().or(entry.map(|entry| Place::whole(&entry.file).file));
    (file.is_some() || facts.is_declared()).then(|| Finding::new(Declared { file }))
}

pub fn of_init(facts: &ServiceFacts) -> Vec<Finding> {
    const MAX_SERVERS: usize = 2;
    let Some(image) = facts.image() else { return Vec::new() };
    let name = facts.name.as_str();
    let installed =
        facts.servers.iter().filter(|it| image.presence(it.service) != Presence::Absent);
    let finding =
        |&server| Finding::new(InitService { name, server, state: state_of(image, server) });
    installed.take(MAX_SERVERS).map(finding).collect()
}

fn state_of(image: &ParsedImage, Server { service, certainty }: Server) -> InitState {
    let is_lazy = certainty == Certainty::Stated && service.is_disabled;
    match image.files.property(&format!("init.svc.{}", service.name)).as_deref() {
        Some("running") => InitState::Running,
        Some("restarting") => InitState::Restarting,
        None if !image.files.is_running() => InitState::Unknown,
        _ if is_lazy => InitState::Lazy,
        None => InitState::NeverStarted,
        Some(other) => InitState::Other(other.into()),
    }
}
