//! `check`, `info` and `ping`.

use super::list::{Entry, TITLES};
use super::not_found::not_found;
use crate::client::callee::Callee;
use crate::client::driver;
use crate::client::manager::Manager;
use crate::client::processes::Processes;
use crate::client::state::State;
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::{counted, named_process, span};
use crate::verdict::Verdict;
use android_image::vintf::Entries;
use anyhow::{Context, Result};
use binder_ipc::report::Label;
use binder_ipc::Pid;
use serde::Serialize;
use serde_json::json;
use std::time::{Duration, Instant};

pub fn check(manager: &Manager, name: &str, out: &mut Output) -> Result<Verdict> {
    let found = manager.check(name)?.is_some();
    out.either(&json!({ "name": name, "found": found }), |out| {
        out.line(format!("{name}: {}", if found { "found" } else { "not found" }))
    });
    Ok(found.into())
}

#[derive(Serialize)]
struct Info {
    found: bool,
    #[serde(flatten)]
    entry: Entry,
    service_label: Option<Label>,
    declared: Option<bool>,
    declared_in: Option<String>,
    /// That of its manifest entry.
    declared_version: Option<u32>,
    /// What a stable service says that it implements.
    version: Option<u32>,
    has_clients: Option<bool>,
    /// The processes with a handle to it, by the driver.
    holders: Option<Vec<Holder>>,
    /// Why those are not known.
    holders_error: Option<String>,
}

#[derive(Serialize)]
struct Holder {
    pid: i32,
    process: Option<String>,
}

impl Info {
    fn holders_in_words(&self) -> Option<String> {
        let describe = |it: &Holder| named_process(it.process.as_deref(), it.pid);
        let holders = self.holders.as_ref().map(|all| Vec::from_iter(all.iter().map(describe)));
        let unknown = || Some(format!("not known: {}", self.holders_error.as_ref()?));
        holders.map(|all| all.join(", ")).or_else(unknown)
    }
}

pub fn info(
    manager: &Manager,
    name: &str,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    let explained = manager.explain(name).inspect_err(|why| out.note(format!("{why:#}")));
    let is_ours = explained.is_ok();
    let known = explained.unwrap_or_default();
    let has_clients = known.service.as_ref().filter(|s| s.lazy).map(|s| s.has_clients);
    let mut entry = match known.service {
        Some(service) => Entry::from_report(service),
        None if is_ours || manager.check(name)?.is_none() => {
            return Ok(not_found(manager, name, None, out))
        }
        None => Entry::new(name, manager.pids().unwrap_or_default().get(name).copied()),
    };
    let processes = Processes::behind(manager);
    processes.caveat().inspect(|caveat| out.note(caveat));
    entry.name_process(processes);
    entry.ask(manager, global.call_timeout());
    let declared = match is_ours {
        true => known.uses_vintf.then_some(known.declared_in.is_some()),
        false => manager.is_declared(name).ok(),
    };
    let is_alive = entry.state == Some(State::Alive);
    let holders = holders(manager, name, processes, global);
    let info = Info {
        holders_error: holders.as_ref().err().map(|error| format!("{error:#}")),
        holders: holders.ok(),
        found: true,
        entry,
        service_label: known.label,
        declared,
        declared_version: known
            .declared_in
            .as_deref()
            .and_then(|file| declared_version(file, name)),
        version: is_alive.then(|| own_version(manager, name, declared, global)).flatten(),
        declared_in: known.declared_in,
        has_clients,
    };
    out.either(&info, |out| {
        let yes_or_no =
            |value: Option<bool>| value.map(|yes| if yes { "yes" } else { "no" }.into());
        let label = info.service_label.as_ref();
        let more = [
            ("ANSWERS", yes_or_no(info.entry.state.map(|state| state == State::Alive))),
            ("CONTEXT", label.map(|l| format!("{} ({}:{})", l.context, l.file, l.line))),
            ("DECLARED", info.declared_in.clone().or(yes_or_no(info.declared))),
            ("VERSION", versions_in_words(info.version, info.declared_version)),
            ("CLIENTS", yes_or_no(info.has_clients)),
            ("HOLDERS", info.holders_in_words()),
        ];
        let more = more.map(|(title, value)| (title, value.unwrap_or_default()));
        for (title, value) in TITLES.into_iter().zip(info.entry.cells()).chain(more) {
            if !value.is_empty() {
                out.tagged(Colour::Bold, &format!("{:<10}", title.to_lowercase()), &value);
            }
        }
    });
    Ok(Verdict::Yes)
}

fn holders(
    manager: &Manager,
    name: &str,
    processes: Processes,
    global: &GlobalOptions,
) -> Result<Vec<Holder>> {
    let handle = manager.check(name)?.context("the manager does not hand it to this caller")?;
    let state = driver::sample(&global.device)?;
    let pids = state.holders(state.node_of(handle)?.0).into_iter();
    Ok(pids.map(|Pid(pid)| Holder { pid, process: processes.name(pid, None) }).collect())
}

fn declared_version(manifest: &str, name: &str) -> Option<u32> {
    let entries = Entries::from_file(manifest.as_ref()).entries;
    entries.iter().find(|entry| entry.name() == name).map(|entry| entry.version.minor)
}

/// Only a declared service is sure to have the method, and to take its code for nothing else.
fn own_version(
    manager: &Manager,
    name: &str,
    declared: Option<bool>,
    global: &GlobalOptions,
) -> Option<u32> {
    declared.filter(|&is_declared| is_declared)?;
    let callee = Callee::find(manager, name, global).ok()??;
    callee.version(&callee.descriptor().ok()?)
}

fn versions_in_words(own: Option<u32>, declared: Option<u32>) -> Option<String> {
    match (own, declared) {
        (Some(own), Some(declared)) if own != declared => {
            Some(format!("{own}, but it is declared as {declared}"))
        }
        (Some(own), _) => Some(own.to_string()),
        (None, declared) => declared.map(|version| format!("{version}, as declared")),
    }
}

pub fn ping(
    manager: &Manager,
    name: &str,
    count: u32,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    let Some(handle) = manager.check(name)? else { return Ok(not_found(manager, name, None, out)) };
    let mut times = Vec::new();
    let mut error = None;
    for _ in 0..count {
        let start = Instant::now();
        if let Err(fault) = manager.bus.ping(handle, global.call_timeout()) {
            error = Some(fault.to_string());
            break;
        }
        times.push(start.elapsed());
    }
    let micros: Vec<_> = times.iter().map(Duration::as_micros).collect();
    let value = json!({ "name": name, "found": true, "times_us": micros, "error": error });
    out.either(&value, |out| {
        times.sort_unstable();
        if let (Some(&least), Some(&most)) = (times.first(), times.last()) {
            let [least, median, most] = [least, times[times.len() / 2], most].map(span);
            let answers = counted(times.len() as u64, "answer");
            out.line(format!("{name}: {answers}, min {least}, median {median}, max {most}"));
        }
        if let Some(error) = &error {
            out.line(format!("{name}: {error}"));
        }
    });
    Ok(error.is_none().into())
}
