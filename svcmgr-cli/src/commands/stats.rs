//! `stats`.

use crate::client::manager::Manager;
use crate::terminal::output::Output;
use crate::terminal::table;
use crate::terminal::words::{counted, millis};
use crate::verdict::Verdict;
use anyhow::Result;

pub fn run(manager: &Manager, out: &mut Output) -> Result<Verdict> {
    let summary = manager.summary()?;
    out.either(summary, |out| {
        let version = &summary.version;
        let pid = summary.pid;
        let uptime = millis(summary.uptime_ms);
        out.line(format!("servicemanager {version}, pid {pid}, up {uptime}"));
        let counts = [
            counted(summary.services.into(), "service"),
            counted(summary.denials, "denial"),
            counted(summary.deaths, "death"),
            counted(summary.malformed, "malformed call"),
        ];
        out.line(counts.join(", "));
        out.line("");
        let calls = summary.calls.iter().map(|(method, n)| [method.clone(), n.to_string()]);
        table::print(out, ["METHOD", "CALLS"], &calls.collect::<Vec<_>>());
        out.line("");
        let limits = summary.limits.iter().map(|limit| {
            let uid = limit.uid.map(|uid| uid.to_string()).unwrap_or_default();
            let share = format!("{} of {}", limit.used, limit.limit);
            [limit.what.clone(), limit.total.to_string(), uid, share]
        });
        table::print(out, ["LIMIT", "IN ALL", "TOP UID", "ITS USE"], &limits.collect::<Vec<_>>());
    });
    Ok(Verdict::Yes)
}
