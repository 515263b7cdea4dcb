//! `watch`.

use crate::client::manager::Manager;
use crate::client::processes::Processes;
use crate::global_options::GlobalOptions;
use crate::pattern::matches;
use crate::terminal::output::{Colour, Output};
use crate::verdict::Verdict;
use anyhow::Result;
use binder_ipc::dialect::Priority;
use binder_ipc::report::{Denial, Event, Query, Record};
use binder_ipc::Object;
use serde::Serialize;
use std::time::{Duration, Instant, SystemTime};

/// How often another daemon's list is compared, and our reader is checked for.
const PERIOD: Duration = Duration::from_millis(250);

#[derive(Debug, Default, Serialize)]
struct Line {
    time: String,
    event: &'static str,
    name: String,
    pid: Option<i32>,
    uid: Option<u32>,
    label: Option<String>,
    denial: Option<Denial>,
}

impl From<Record> for Line {
    fn from(record: Record) -> Line {
        let event = match record.event {
            Event::Added => "added",
            Event::Replaced => "replaced",
            Event::Died => "died",
            Event::Unregistered => "unregistered",
            Event::Denied => "denied",
            _ => "other",
        };
        let Record { name, pid, uid, label, denial, .. } = record;
        Line { time: String::new(), event, name, pid: Some(pid), uid: Some(uid), label, denial }
    }
}

pub fn run(
    manager: &Manager,
    pattern: Option<&str>,
    global: &GlobalOptions,
    out: &mut Output,
) -> Result<Verdict> {
    manager.start_receiving()?;
    let mut compared = match manager.summary() {
        Ok(_) => {
            manager.query::<()>(Query::Watch, |parcel| _ = parcel.object(Object::Local(8)))?;
            out.note("watching");
            None
        }
        Err(why) => {
            let names = manager.names(Priority::ALL)?;
            out.note(format!("only added and removed names are shown: {why}"));
            Some(names)
        }
    };
    Processes::behind(manager).caveat().inspect(|caveat| out.note(caveat));
    let start = Instant::now();
    let left = || global.timeout.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
    while out.has_reader() && !left().is_zero() {
        let mut lines = Vec::new();
        if let Some(call) = manager.receive(PERIOD.min(left()))? {
            let record: Record = serde_json::from_slice(call.reader().bytes()?)?;
            lines.push(Line::from(record));
        }
        if let Some(before) = &mut compared {
            let now = manager.names(Priority::ALL)?;
            for (event, these, others) in [("removed", &*before, &now), ("added", &now, before)] {
                let only = these.iter().filter(|name| others.binary_search(name).is_err());
                lines.extend(only.cloned().map(|name| Line { event, name, ..Line::default() }));
            }
            *before = now;
        }
        for line in lines.into_iter().filter(|line| matches(pattern, &line.name)) {
            print(line, out);
        }
    }
    Ok(Verdict::Yes)
}

fn print(mut line: Line, out: &mut Output) {
    line.time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
    out.either(&line, |out| {
        let mut words = vec![line.name.clone()];
        words.extend(line.pid.zip(line.uid).map(|(pid, uid)| format!("pid {pid} uid {uid}")));
        words.extend(line.label.clone());
        let denial = line.denial.as_ref();
        words.extend(denial.map(|d| format!("{}: {}", d.permission.name(), d.rule.describe())));
        let colour = match line.event {
            "added" => Colour::Green,
            "died" | "denied" => Colour::Red,
            _ => Colour::Yellow,
        };
        out.raw(format!("{}  ", line.time).as_bytes());
        out.tagged(colour, &format!("{:<9}", line.event), words.join("  ").trim_start());
    });
}
