//! `why`: from what the daemon remembers of a name to causes and cures.

use crate::manager::Manager;
use crate::output::{counted, millis, process_name, Colour, Output};
use crate::Verdict;
use anyhow::Result;
use binder_ipc::dialect::Priority;
use binder_ipc::report::{Denial, Event, Explanation, Permission, Record, Rule};
use serde::Serialize;

/// Of each kind of record, the newest few are enough to act on.
const SHOWN: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Cause {
    Registered,
    NeverRegistered,
    NotFound,
    Died,
    Unregistered,
    AddDenied,
    FindDenied,
    HiddenFromIsolated,
    DefaultLabel,
    NoLabel,
    NotDeclared,
    Declared,
    VintfError,
    StartRequested,
    Asked,
    Waiting,
    NearMiss,
    NoDetails,
}

#[derive(Debug, Serialize)]
struct Finding {
    cause: Cause,
    text: String,
    fix: Option<String>,
}

struct Findings<'a> {
    name: &'a str,
    list: Vec<Finding>,
}

pub fn run(manager: &Manager, name: &str, out: &mut Output) -> Result<Verdict> {
    let mut findings = Findings { name, list: Vec::new() };
    let found = match manager.summary() {
        Ok(summary) => {
            let known = manager.explain(name)?;
            findings.state(&known, summary.uptime_ms);
            findings.denials(&known);
            findings.configuration(&known);
            findings.demand(&known);
            known.service.is_some()
        }
        Err(why) => findings.without_details(manager, &why.to_string())?,
    };
    if !found {
        findings.near_misses(manager.names(Priority::ALL).unwrap_or_default());
    }
    let value = serde_json::json!({ "name": name, "found": found, "findings": findings.list });
    out.either(&value, |out| {
        let (colour, state) =
            if found { (Colour::Green, "is registered") } else { (Colour::Red, "is missing") };
        out.tagged(colour, name, state);
        for finding in &findings.list {
            out.line(format!("- {}", finding.text));
            finding.fix.iter().for_each(|fix| out.tagged(Colour::Yellow, "    fix:", fix));
        }
    });
    Ok(found.into())
}

fn who(pid: i32, uid: u32, label: Option<&str>) -> String {
    let known = [process_name(pid), Some(format!("uid {uid}")), label.map(String::from)];
    format!("pid {pid} ({})", known.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

fn actor(record: &Record) -> String {
    who(record.pid, record.uid, record.label.as_deref())
}

/// The type in `user:role:type:level`.
fn type_of(context: Option<&str>) -> &str {
    context.and_then(|context| context.split(':').nth(2)).unwrap_or("?")
}

impl Findings<'_> {
    fn add(&mut self, cause: Cause, text: String, fix: Option<String>) {
        self.list.push(Finding { cause, text, fix });
    }

    fn state(&mut self, known: &Explanation, uptime_ms: u64) {
        let has_left = |record: &&Record| matches!(record.event, Event::Died | Event::Unregistered);
        let departures: Vec<_> = known.history.iter().filter(has_left).take(SHOWN).collect();
        if let Some(service) = &known.service {
            let owner = who(service.pid, service.uid, service.label.as_deref());
            let text = format!("{owner} added it {} ago", millis(service.age_ms));
            self.add(Cause::Registered, text, None);
        } else if departures.is_empty() {
            let uptime = millis(uptime_ms);
            let text =
                format!("the daemon, up for {uptime}, has no record that it ever registered");
            self.add(Cause::NeverRegistered, text, None);
        }
        for record in departures {
            let (owner, age) = (actor(record), millis(record.last_ms_ago));
            if record.event == Event::Died {
                self.add(Cause::Died, format!("it died {age} ago; it belonged to {owner}"), None);
            } else {
                let text =
                    format!("{owner} unregistered it {age} ago, as an idle lazy service does");
                self.add(Cause::Unregistered, text, None);
            }
        }
    }

    fn denials(&mut self, known: &Explanation) {
        for permission in [Permission::Add, Permission::Find] {
            let denials = known.history.iter().filter_map(|r| Some((r, r.denial.as_ref()?)));
            for (record, denial) in denials.filter(|d| d.1.permission == permission).take(SHOWN) {
                let cause = match (denial.rule, permission) {
                    (Rule::Isolated, _) => Cause::HiddenFromIsolated,
                    (_, Permission::Add) => Cause::AddDenied,
                    _ => Cause::FindDenied,
                };
                let text = format!(
                    "{} was refused `{}` {}, last {} ago: {}",
                    actor(record),
                    permission.name(),
                    counted(record.count, "time"),
                    millis(record.last_ms_ago),
                    denial.rule.describe(),
                );
                self.add(cause, text, self.cure(known, record, denial));
            }
        }
    }

    /// A type for the name, in the style of AOSP's.
    fn suggested_type(&self) -> String {
        let stem = self.name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        format!("{}_service", stem.to_lowercase())
    }

    fn cure(&self, known: &Explanation, record: &Record, denial: &Denial) -> Option<String> {
        Some(match denial.rule {
            Rule::Policy => {
                // A neverallow bars access to the default label, so the name needs its own first.
                let label = known.label.as_ref();
                let is_default = label
                    .is_some_and(|l| l.is_default && Some(&l.context) == denial.target.as_ref());
                let target = match is_default {
                    true => self.suggested_type(),
                    false => type_of(denial.target.as_deref()).into(),
                };
                let (source, what) = (type_of(record.label.as_deref()), denial.permission.name());
                format!("allow {source} {target}:service_manager {what};")
            }
            Rule::AppUid => "run the service under a uid below 10000".into(),
            Rule::Isolated => "add the service with allowIsolated, and find it by lookup".into(),
            Rule::OwnedByOther => "stop the present owner, or use its uid or root".into(),
            Rule::InvalidName => "use 1 to 127 characters from A-Z a-z 0-9 _ - . /".into(),
            Rule::Limit => "see `svcmgr stats` for the limit and who uses it".into(),
            _ => return None,
        })
    }

    fn configuration(&mut self, known: &Explanation) {
        let line = format!("{} u:object_r:{}:s0", self.name, self.suggested_type());
        let fix = Some(format!("declare that type, and add to service_contexts: {line}"));
        match &known.label {
            Some(label) if label.is_default => {
                let (context, file, line) = (&label.context, &label.file, label.line);
                let text = format!("it falls to the default label {context} ({file}:{line})");
                self.add(Cause::DefaultLabel, text, fix);
            }
            None if known.selinux != "off" => {
                self.add(Cause::NoLabel, "service_contexts gives it no label".into(), fix)
            }
            _ => {}
        }
        if known.service.is_some() || !known.uses_vintf {
            return;
        }
        let refused = |r: &Record| r.denial.as_ref().is_some_and(|d| d.rule == Rule::Undeclared);
        match &known.declared_in {
            Some(file) => self.add(Cause::Declared, format!("{file} declares it"), None),
            None if self.hal().is_some() || known.history.iter().any(refused) => {
                self.not_declared();
                for error in known.vintf_errors.iter().take(SHOWN) {
                    self.add(Cause::VintfError, format!("a manifest is void: {error}"), None);
                }
            }
            None => {}
        }
    }

    /// The package and the rest, if the name has the form `package.IFoo/instance`.
    fn hal(&self) -> Option<(&str, &str)> {
        let dot = self.name.split_once('/')?.0.rfind('.')?;
        Some((&self.name[..dot], &self.name[dot + 1..]))
    }

    fn not_declared(&mut self) {
        let fix = self.hal().map(|(package, instance)| {
            format!(r#"<hal format="aidl"><name>{package}</name><fqname>{instance}</fqname></hal>"#)
        });
        self.add(Cause::NotDeclared, "no VINTF manifest declares it".into(), fix);
    }

    fn demand(&mut self, known: &Explanation) {
        if known.service.is_some() {
            return;
        }
        if let Some(start) = &known.start {
            let text = format!(
                "a start was requested {}, first {} ago, and nothing came ({})",
                counted(start.attempts.into(), "time"),
                millis(start.first_ms_ago),
                start.outcome.as_deref().unwrap_or("the last attempt is still running"),
            );
            let name = self.name;
            let fix = format!("check the start command, or init's `interface aidl {name}` line");
            self.add(Cause::StartRequested, text, Some(fix));
        }
        for waiter in known.waiters.iter().take(SHOWN) {
            let (who, time) = (who(waiter.pid, waiter.uid, None), millis(waiter.since_ms_ago));
            self.add(Cause::Waiting, format!("{who} has been waiting for {time}"), None);
        }
        for record in known.history.iter().filter(|r| r.event == Event::Missed).take(SHOWN) {
            let (who, times) = (actor(record), counted(record.count, "time"));
            let (first, last) = (millis(record.first_ms_ago), millis(record.last_ms_ago));
            let when = if record.count == 1 { last } else { format!("from {first} to {last}") };
            self.add(Cause::Asked, format!("{who} asked for it {times}, {when} ago"), None);
        }
    }

    fn without_details(&mut self, manager: &Manager, why: &str) -> Result<bool> {
        let found = manager.check(self.name)?.is_some();
        if !found {
            let is_listed = |names: Vec<String>| names.iter().any(|name| name == self.name);
            let text = match manager.names(Priority::ALL).is_ok_and(is_listed) {
                true => "it is listed, but is dead or hidden from this caller",
                false => "it is not registered, or is hidden from this caller",
            };
            self.add(Cause::NotFound, text.into(), None);
            if self.hal().is_some() && manager.is_declared(self.name).is_ok_and(|is| !is) {
                self.not_declared();
            }
        }
        self.add(Cause::NoDetails, format!("no deaths, denials or labels are known: {why}"), None);
        Ok(found)
    }

    fn near_misses(&mut self, names: Vec<String>) {
        let wanted = self.name.to_lowercase();
        let interface = |name: &str| name.split('/').next().map(String::from);
        let distance = |name: String| {
            let lower = name.to_lowercase();
            let edits = strsim::damerau_levenshtein(&wanted, &lower);
            let is_near =
                edits <= (wanted.len() / 4).min(3) || interface(&lower) == interface(&wanted);
            (is_near && name != self.name).then_some((edits, name))
        };
        let mut near: Vec<_> = names.into_iter().filter_map(distance).collect();
        near.sort_unstable();
        for (_, name) in near.into_iter().take(3) {
            self.add(Cause::NearMiss, format!("did you mean {name}? It is registered"), None);
        }
    }
}
