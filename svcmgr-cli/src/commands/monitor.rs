//! `monitor`.

use super::interface_options::InterfaceOptions;
use crate::aidl::Value;
use crate::global_options::GlobalOptions;
use crate::monitor::{Line, Seen, Session};
use crate::pattern::matches;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::span;
use crate::verdict::Verdict;
use anyhow::Result;
use std::time::{Duration, Instant};

/// Show each Binder call and its reply. This works only under binder-shim
#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Show only the services and interfaces whose names contain this text, or match it if it has *
    /// or ?
    pattern: Option<String>,
    #[command(flatten)]
    interfaces: InterfaceOptions,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    /// How often our reader is checked for.
    const PERIOD: Duration = Duration::from_millis(250);
    let mut session = Session::attach(global, arguments.interfaces.open(global)?)?;
    out.note(format!("monitoring {}", global.device.display()));
    let start = Instant::now();
    let left = || global.timeout.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
    while out.has_reader() && !left().is_zero() {
        match session.next(PERIOD.min(left()))? {
            Some(Seen::Step(line)) if is_wanted(arguments.pattern.as_deref(), &line) => {
                out.either(&line, |out| print(&line, out))
            }
            Some(Seen::Missed(count)) => {
                out.either(&serde_json::json!({ "event": "missed", "count": count }), |out| {
                    out.tagged(
                        Colour::Yellow,
                        "missed",
                        &format!("{count} calls and replies, as this monitor was too slow"),
                    )
                })
            }
            _ => {}
        }
    }
    Ok(Verdict::Yes)
}

/// What the manager is asked about a service counts as that service's too.
fn is_wanted(pattern: Option<&str>, line: &Line) -> bool {
    let asked = match (&line.arguments, line.service.as_deref()) {
        (Some(Value::Record(fields)), Some("manager")) => {
            fields.first().and_then(|(_, value)| value.as_text())
        }
        _ => None,
    };
    let mut names =
        [line.service.as_deref(), line.interface.as_deref(), asked].into_iter().flatten();
    pattern.is_none() || names.any(|name| matches(pattern, name))
}

fn fields(value: &Option<Value>) -> Vec<String> {
    let Some(Value::Record(fields)) = value else { return Vec::new() };
    fields.iter().map(|(name, value)| format!("{name}: {}", value.on_one_line())).collect()
}

fn print(line: &Line, out: &mut Output) {
    let time = line.time.get(11..26).unwrap_or_default();
    let object = line.service.clone().or(line.interface.clone());
    let object = object.unwrap_or_else(|| {
        line.server_pid.map_or("nobody".into(), |pid| format!("an object of pid {pid}"))
    });
    let method = line.method.clone().unwrap_or_else(|| format!("code {}", line.code));
    let note = line.note.as_ref().map(|note| format!(" ({note})")).unwrap_or_default();
    let (arrow, colour, text) = match &line.status {
        None => {
            let way = if line.oneway { ", one-way" } else { "" };
            match line.arguments {
                Some(_) => {
                    ("->", Colour::Bold, format!("({}){way}", fields(&line.arguments).join(", ")))
                }
                None => ("->", Colour::Bold, format!(", {} B{way}", line.size)),
            }
        }
        Some(status) => {
            let mut values = Vec::from_iter(line.result.as_ref().map(Value::on_one_line));
            values.extend(fields(&line.out));
            let outcome = if values.is_empty() || status != "ok" {
                status.clone()
            } else {
                values.join(", ")
            };
            let took = span(Duration::from_micros(line.duration_us.unwrap_or(0)));
            (
                "<-",
                if status == "ok" { Colour::Green } else { Colour::Red },
                format!(": {outcome} in {took}"),
            )
        }
    };
    out.raw(format!("{time} ").as_bytes());
    out.tagged(
        colour,
        &format!("{}[{}] {arrow}", line.process, line.pid),
        &format!("{object} {method}{text}{note}"),
    );
}
