//! `list`, and the facts about a service that `info` shares with it.

use super::level::Level;
use crate::client::manager::Manager;
use crate::client::processes::Processes;
use crate::client::state::State;
use crate::global_options::GlobalOptions;
use crate::pattern::matches;
use crate::terminal::output::Output;
use crate::terminal::table;
use crate::terminal::words::millis;
use crate::verdict::Verdict;
use anyhow::Result;
use binder_ipc::dialect::Priority;
use binder_ipc::report::Service;
use serde::Serialize;
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

const SIDE_BY_SIDE: usize = 128;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);

/// List the services and the process of each, without starting any
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Show only the names that contain this text, or that match it if it has * or ?
    pattern: Option<String>,
    /// Print only the names, one on each line. This calls no service
    #[arg(long)]
    names: bool,
    /// Show only the services of this dump priority. It may be repeated
    #[arg(long, value_enum, ignore_case = true, value_name = "LEVEL")]
    priority: Vec<Level>,
    /// Show only the services that can dump protocol buffers
    #[arg(long)]
    proto: bool,
}

#[derive(Debug, Default, Serialize)]
pub struct Entry {
    pub name: String,
    pub interface: Option<String>,
    pub pid: Option<i32>,
    pub process: Option<String>,
    pub uid: Option<u32>,
    pub label: Option<String>,
    pub age_ms: Option<u64>,
    pub flags: Vec<&'static str>,
    /// Absent if the service was not called.
    pub state: Option<State>,
}

impl Entry {
    pub fn new(name: &str, pid: Option<i32>) -> Entry {
        Entry { name: name.into(), pid, ..Entry::default() }
    }

    pub fn from_report(service: Service) -> Entry {
        let has = |bit: Priority| service.priority & bit.0 != 0;
        let flags = [
            (has(Priority::CRITICAL), "critical"),
            (has(Priority::HIGH), "high"),
            (has(Priority::NORMAL), "normal"),
            (has(Priority::PROTO), "proto"),
            (service.allow_isolated, "isolated"),
            (service.vintf_stable, "vintf"),
            (service.lazy, "lazy"),
        ];
        Entry {
            uid: Some(service.uid),
            age_ms: Some(service.age_ms),
            flags: flags.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)).collect(),
            label: service.label,
            ..Entry::new(&service.name, Some(service.pid).filter(|&pid| pid > 0))
        }
    }

    pub fn name_process(&mut self, processes: Processes) {
        self.process = self.pid.and_then(|pid| processes.name(pid, self.age_ms));
    }

    /// Asks the service itself for its interface, which also shows whether it answers.
    pub fn ask(&mut self, manager: &Manager, timeout: Duration) {
        if let Some((state, interface)) = State::of(manager, &self.name, timeout) {
            self.state = Some(state);
            self.interface = interface;
        }
    }

    pub fn cells(&self) -> [String; 8] {
        let text = |value: &Option<String>| value.clone().unwrap_or_default();
        let interface = match self.state {
            Some(State::Alive) | None => text(&self.interface),
            Some(state) => format!("({state:?})").to_lowercase(),
        };
        [
            self.name.clone(),
            interface,
            text(&self.pid.map(|pid| pid.to_string())),
            text(&self.process),
            text(&self.uid.map(|uid| uid.to_string())),
            text(&self.label),
            text(&self.age_ms.map(millis)),
            self.flags.join(","),
        ]
    }
}

pub const TITLES: [&str; 8] =
    ["NAME", "INTERFACE", "PID", "PROCESS", "UID", "LABEL", "AGE", "FLAGS"];

pub fn run(
    manager: &Manager,
    arguments: &Arguments,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    let mut entries: Vec<Entry> = match manager.summary() {
        Ok(_) => manager.services()?.into_iter().map(Entry::from_report).collect(),
        Err(why) => {
            let names = manager.names(Priority::ALL)?;
            let pids = manager.pids().unwrap_or_default();
            if !arguments.names {
                out.note(format!("uids, labels, ages and flags are not shown: {why}"));
            }
            names.iter().map(|name| Entry::new(name, pids.get(name).copied())).collect()
        }
    };
    let levels = arguments.priority.iter().map(|level| level.priority().0).reduce(|a, b| a | b);
    let masks = [levels.map(Priority), arguments.proto.then_some(Priority::PROTO)];
    for mask in masks.into_iter().flatten() {
        let names = manager.names(mask)?;
        entries.retain(|entry| names.binary_search(&entry.name).is_ok());
    }
    entries.retain(|entry| matches(arguments.pattern.as_deref(), &entry.name));
    let processes = Processes::behind(manager);
    entries.iter_mut().for_each(|entry| entry.name_process(processes));
    if !arguments.names {
        processes.caveat().inspect(|caveat| out.note(caveat));
        ask_all(manager, &mut entries, global.timeout.unwrap_or(DEFAULT_TIMEOUT));
    }
    out.either(&entries, |out| match (arguments.names, entries.is_empty()) {
        (true, _) => entries.iter().for_each(|entry| out.line(&entry.name)),
        (false, true) => out.note("no services"),
        (false, false) => {
            table::print(out, TITLES, &entries.iter().map(Entry::cells).collect::<Vec<_>>())
        }
    });
    Ok(Verdict::from(arguments.pattern.is_none() || !entries.is_empty()))
}

fn ask_all(manager: &Manager, entries: &mut [Entry], timeout: Duration) {
    let helpers = entries.len().min(SIDE_BY_SIDE);
    let queue = Mutex::new(entries.iter_mut());
    let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
    let work = || std::iter::from_fn(next).for_each(|entry| entry.ask(manager, timeout));
    thread::scope(|scope| {
        // Fewer threads than hoped for only make it slower.
        for _ in 1..helpers {
            let _ = thread::Builder::new().spawn_scoped(scope, work);
        }
        work();
    });
}
