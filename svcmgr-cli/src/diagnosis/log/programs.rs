//! Which program each process is, so that its deaths are counted under one name.

use super::processes::{Key, Process, Table, SYSTEM_SERVER, ZYGOTE};
use std::collections::{BTreeMap, BTreeSet, HashMap};

pub const MANAGERS: [&str; 3] = ["servicemanager", "hwservicemanager", "vndservicemanager"];
/// Without one of these no boot completes, and the death of any of them restarts the last two.
pub(super) const VITAL: [&str; 7] =
    [MANAGERS[0], MANAGERS[1], MANAGERS[2], "netd", "surfaceflinger", SYSTEM_SERVER, ZYGOTE];
/// The kernel cuts a process's name to this length.
const SHORT_NAME: usize = 15;

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// What the processes of a boot tell of one another's names.
struct Known<'a> {
    /// The service or the path that each plain name stands for.
    by_plain_name: BTreeMap<&'a str, &'a str>,
    service_of_path: BTreeMap<&'a str, &'a str>,
}

impl<'a> Known<'a> {
    fn from(table: &'a Table) -> Known<'a> {
        let paths = BTreeSet::from_iter(table.values().filter_map(|it| it.program.as_deref()));
        let services = BTreeSet::from_iter(table.values().filter_map(|it| it.service.as_deref()));
        let both = table.values().filter_map(|it| it.program.as_deref().zip(it.service.as_deref()));
        // A later one takes the place of an earlier.
        let mut by_plain_name = BTreeMap::new();
        by_plain_name.extend(paths.into_iter().map(|path| (file_name(path), path)));
        by_plain_name.extend(services.into_iter().map(|it| (it.trim_start_matches("vendor."), it)));
        by_plain_name.extend(VITAL.map(|it| (it, it)));
        by_plain_name.insert("zygote64", ZYGOTE);
        Known { by_plain_name, service_of_path: BTreeSet::from_iter(both).into_iter().collect() }
    }

    /// None unless exactly one fits.
    fn in_full(&self, short: &str) -> Option<&'a str> {
        let fits =
            |name: &str| name == short || short.len() == SHORT_NAME && name.starts_with(short);
        let mut fitting = self.by_plain_name.range(short..).take_while(|(name, _)| fits(name));
        let (_, first) = fitting.next()?;
        fitting.next().is_none().then_some(first)
    }

    fn names(&self, key: Key, process: &'a Process) -> Vec<String> {
        // A process that has joined the binder pool is called `binder:PID_N`.
        let short_name = process.short_name.as_deref().filter(|it| !it.contains(':'));
        let tag = process.tag.as_deref().filter(|_| process.death.is_some());
        let own = process.program.as_deref().or(short_name).or(tag);
        let full = own.map(|own| self.in_full(file_name(own)).unwrap_or(own));
        let service = full.and_then(|it| self.service_of_path.get(it).copied());
        let first = process.service.as_deref().or(service).or(full);
        let path = process.program.as_deref().filter(|&it| Some(it) != first);
        match (first, key, &process.tag) {
            (Some(first), ..) => [first].into_iter().chain(path).map(String::from).collect(),
            (None, Key::Pid(pid), Some(tag)) => vec![format!("pid {pid} ({tag})")],
            (None, Key::Pid(pid), None) => vec![format!("pid {pid}")],
            (None, Key::Line(_), _) => Vec::new(),
        }
    }
}

/// The names of each process. The first is the one by which its deaths are counted.
pub(super) fn name_all(table: &Table) -> HashMap<Key, Vec<String>> {
    let known = Known::from(table);
    table.iter().map(|(&key, process)| (key, known.names(key, process))).collect()
}

/// Apps crash for their own reasons, as do programs that someone has pushed to /data.
pub(super) fn is_an_app(process: &Process, names: &[String]) -> bool {
    let is_an_apps = match (&process.program, &process.short_name) {
        (Some(program), _) => !program.starts_with('/') || program.starts_with("/data/"),
        (None, Some(name)) => is_a_package(name),
        (None, None) => false,
    };
    let is_vital = names.iter().any(|it| VITAL.contains(&it.as_str()));
    is_an_apps && process.service.is_none() && !is_vital
}

fn is_a_package(short_name: &str) -> bool {
    const OF_HALS: [&str; 3] = ["android.hardwar", "android.system.", "vendor."];
    let is_a_hals = OF_HALS.iter().any(|start| short_name.starts_with(start));
    short_name.contains('.') && !short_name.contains(['@', '-']) && !is_a_hals
}
