//! What the stock daemon, libbinder and the kernel write to Android's logs.

use android_image::sepolicy::type_of;
use anyhow::{Context, Result};
use binder_ipc::answer;
use binder_ipc::report::{Denial, Event, Permission, Record, Rule};
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};

/// Of each kind of entry. Later lines about other names are passed over.
const MAX_ENTRIES: usize = 4096;
const MAX_LINE: u64 = 8192;

/// The text before and after a name that somebody wants.
const REQUESTS: [(&str, &str); 5] = [
    ("Since '", "' could not be found"),
    ("Waiting for service '", "'"),
    ("Waiting for service ", "..."),
    ("Waited one second for ", " "),
    ("Could not find 'aidl/", "'"),
];

#[derive(Debug, Default)]
pub struct Logs {
    /// Newest first. Their times are not known.
    pub denials: Vec<Record>,
    /// The names that were waited for.
    pub wanted: BTreeSet<String>,
    /// For each domain, a permission of the class `binder` that it lacks on a manager.
    pub cut_off: BTreeMap<String, String>,
}

impl Logs {
    /// `-` is standard input.
    pub fn read_file(&mut self, path: &Path) -> Result<()> {
        let outcome = match path.as_os_str() == "-" {
            true => self.read(io::stdin()),
            false => File::open(path).and_then(|file| self.read(file)),
        };
        outcome.with_context(|| format!("cannot read {}", path.display()))
    }

    /// False if the device shows this caller none of its logs.
    pub fn read_device(&mut self) -> bool {
        let logcat = ["logcat", "-d", "-b", "main", "-b", "system", "-b", "events"];
        let outcomes = [&["dmesg"][..], &logcat].map(|words| self.read_output(words));
        outcomes.contains(&Some(true))
    }

    fn read_output(&mut self, words: &[&str]) -> Option<bool> {
        // logcat waits for a logd that is not there.
        let mut command = Command::new("timeout");
        command.arg("20").args(words).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().ok()?;
        let outcome = self.read(child.stdout.take()?);
        Some(child.wait().ok()?.success() && outcome.is_ok())
    }

    fn read(&mut self, input: impl Read) -> io::Result<()> {
        let mut input = BufReader::new(input);
        let mut line = Vec::new();
        while input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? > 0 {
            // PowerShell saves a redirected logcat as UTF-16.
            line.retain(|&byte| byte != 0);
            self.note(&String::from_utf8_lossy(&line));
            line.clear();
        }
        Ok(())
    }

    fn note(&mut self, line: &str) {
        if let Some((_, audit)) = line.split_once("avc: ") {
            self.note_audit(audit);
            return;
        }
        let line = format!("{} ", line.trim_end());
        let between = |(before, after)| {
            let (_, rest) = line.split_once(before)?;
            let (name, _) = rest.split_once(after)?;
            Some(name)
        };
        let name = REQUESTS.into_iter().find_map(between);
        if let Some(name) = name.filter(|_| self.wanted.len() < MAX_ENTRIES) {
            self.wanted.insert(name.into());
        }
    }

    fn note_audit(&mut self, audit: &str) -> Option<()> {
        let (verdict, rest) = audit.split_once('{')?;
        let (permission, rest) = rest.split_once('}')?;
        // A service's name comes before these fields, and so cannot stand in for one.
        let field = |key| rest.split_whitespace().rev().find_map(|word| word.strip_prefix(key));
        let is_permissive = field("permissive=").is_some_and(|it| it.starts_with('1'));
        if verdict.trim() != "denied" || is_permissive {
            return None;
        }
        let source = field("scontext=")?;
        let target = field("tcontext=")?;
        let class = field("tclass=")?.trim_end_matches('\'');
        if class == "binder" && type_of(target)?.ends_with("servicemanager") {
            if self.cut_off.len() < MAX_ENTRIES {
                self.cut_off.insert(type_of(source)?.into(), permission.trim().into());
            }
            return None;
        }
        let is_named = |what: &Permission| what.name() == permission.trim();
        let permission = [Permission::Add, Permission::Find].into_iter().find(is_named)?;
        let denial =
            answer!(Denial { permission, rule: Rule::Policy, target: Some(target.into()) });
        let record = answer!(Record {
            event: Event::Denied,
            name: field("name=").or(field("service="))?.into(),
            pid: field("pid=").and_then(|pid| pid.parse().ok()).unwrap_or(0),
            uid: field("uid=").and_then(|uid| uid.parse().ok()).unwrap_or(u32::MAX),
            label: Some(source.into()),
            denial: Some(denial),
        });
        (class == "service_manager").then(|| self.add_denial(record))
    }

    fn add_denial(&mut self, record: Record) {
        let is_same = |old: &Record| {
            (&old.name, &old.label, &old.denial) == (&record.name, &record.label, &record.denial)
        };
        self.denials.retain(|old| !is_same(old));
        self.denials.insert(0, record);
        self.denials.truncate(MAX_ENTRIES);
    }
}
