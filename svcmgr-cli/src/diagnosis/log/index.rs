//! The incidents of all logs, by the name and by the actor that they are about.

use super::incident::{Incident, Logged, Parts, Quote, Statement};
use super::prefix::{Moment, Timeline};
use android_image::tools::ServiceName;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::BuildHasher;

/// Of each kind. Later lines about other things are counted as passed over.
pub const MAX_INCIDENTS: usize = 4096;
const MAX_PIDS: usize = 1 << 16;
const MAX_ALIASES: usize = 16;
/// Of a quoted line, and of each of its parts.
const MAX_TEXT: usize = 512;

/// How the waiting for a name has gone.
#[derive(Debug)]
pub struct Wait<'a> {
    pub first: &'a Quote,
    pub count: u64,
    /// Whether the service came, or the clients were soon content without it.
    pub is_over: bool,
    pub waiters: BTreeSet<&'a str>,
}

#[derive(Debug, Default)]
pub struct Log {
    incidents: Vec<Incident>,
    /// By the hash of its kind and parts.
    places: HashMap<u64, usize>,
    counts: HashMap<Logged, usize>,
    by_name: BTreeMap<String, Vec<usize>>,
    by_actor: HashMap<String, Vec<usize>>,
    /// The name of init's service that has each pid.
    services: HashMap<i32, String>,
    /// Incidents of pids that init has not named yet.
    nameless: HashMap<i32, usize>,
    last_crashed: String,
    pub(super) timeline: Timeline,
    pub passed_over: u64,
    /// The files that were read, and how many lines they had.
    pub files: Vec<(String, u64)>,
}

fn cut(text: &str) -> String {
    text.chars().take(MAX_TEXT).collect()
}

impl Log {
    pub(super) fn add(&mut self, statement: Statement, file: &str, line: u64, text: &str) {
        let Statement { kind, mut parts, alias, pid, uid } = statement;
        let crashed;
        match kind {
            Logged::Crashed => self.last_crashed = cut(parts.actor),
            Logged::AbortMessage => {
                crashed = std::mem::take(&mut self.last_crashed);
                parts =
                    Parts { actor: &crashed, detail: parts.detail.trim_end_matches('\''), ..parts };
            }
            Logged::Started | Logged::Exited | Logged::Signalled => {
                self.learn_pid(pid, parts.actor)
            }
            _ => {}
        }
        // Apps crash for their own reasons, and only a program has a path.
        if matches!(kind, Logged::Crashed | Logged::AbortMessage) && !parts.actor.starts_with('/') {
            return;
        }
        let quote = || Quote { file: file.into(), line, text: cut(text.trim()) };
        let Some(place) = self.place_of(kind, parts, quote) else { return self.passed_over += 1 };
        let incident = &mut self.incidents[place];
        incident.count += 1;
        incident.last = self.timeline.now;
        let is_new_pid = incident.pid != pid;
        (incident.pid, incident.uid) = (pid, uid);
        self.add_alias(place, alias);
        if let Some(pid) = pid.filter(|_| is_new_pid) {
            match self.services.get(&pid).cloned() {
                Some(service) => self.add_alias(place, &service),
                None if self.nameless.len() < MAX_PIDS => {
                    _ = self.nameless.entry(pid).or_insert(place)
                }
                None => {}
            }
        }
    }

    fn place_of(&mut self, kind: Logged, parts: Parts, quote: impl Fn() -> Quote) -> Option<usize> {
        let key = self.places.hasher().hash_one((kind, parts));
        if let Some(&place) = self.places.get(&key) {
            return Some(place);
        }
        let count = self.counts.entry(kind).or_default();
        if *count == MAX_INCIDENTS {
            return None;
        }
        *count += 1;
        let place = self.incidents.len();
        let [name, actor, target, detail] =
            [parts.name, parts.actor, parts.target, parts.detail].map(cut);
        self.places.insert(key, place);
        if !name.is_empty() {
            self.by_name.entry(name.clone()).or_default().push(place);
        }
        self.index_actor(place, &actor);
        self.incidents.push(Incident {
            kind,
            name,
            actor,
            target,
            detail,
            aliases: BTreeSet::new(),
            pid: None,
            uid: None,
            count: 0,
            first: quote(),
            last: Moment::default(),
        });
        Some(place)
    }

    fn learn_pid(&mut self, pid: Option<i32>, service: &str) {
        let Some(pid) = pid else { return };
        if self.services.len() == MAX_PIDS {
            self.services.clear();
        }
        self.services.insert(pid, cut(service));
        if let Some(place) = self.nameless.remove(&pid) {
            self.add_alias(place, service);
        }
    }

    fn add_alias(&mut self, place: usize, alias: &str) {
        let incident = &mut self.incidents[place];
        let is_known = alias.is_empty() || incident.actors().any(|known| known == alias);
        if !is_known && incident.aliases.len() < MAX_ALIASES && incident.aliases.insert(cut(alias))
        {
            self.index_actor(place, &cut(alias));
        }
    }

    fn index_actor(&mut self, place: usize, actor: &str) {
        if actor.is_empty() {
            return;
        }
        self.by_actor.entry(actor.into()).or_default().push(place);
    }

    /// For when the daemon itself tells of them, with their times.
    pub fn forget_denials(&mut self) {
        let is_denial = |place: usize| {
            matches!(
                self.incidents[place].kind,
                Logged::AddDenied | Logged::FindDenied | Logged::Refused
            )
        };
        let is_the_daemons = |name: &str| !ServiceName::new(name).is_hidl();
        for (_, places) in self.by_name.iter_mut().filter(|(name, _)| is_the_daemons(name)) {
            places.retain(|&place| !is_denial(place));
        }
    }

    pub fn is_read(&self) -> bool {
        !self.files.is_empty()
    }

    pub fn has(&self, kind: Logged) -> bool {
        self.counts.contains_key(&kind)
    }

    pub fn of_kind(&self, kind: Logged) -> impl Iterator<Item = &Incident> {
        self.incidents.iter().filter(move |incident| incident.kind == kind)
    }

    pub fn incidents(&self) -> &[Incident] {
        &self.incidents
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.by_name.keys().map(String::as_str)
    }

    /// A HIDL name has those about its interface too.
    pub fn about(&self, name: ServiceName) -> Vec<&Incident> {
        let interface = name.is_hidl().then(|| name.interface()).filter(|it| it != name.as_str());
        let keys = [Some(name.as_str()), interface.as_deref()].into_iter().flatten();
        let places = keys.filter_map(|key| self.by_name.get(key)).flatten();
        places.map(|&place| &self.incidents[place]).collect()
    }

    /// In the log's order.
    pub fn done_by<'a>(&self, actors: impl IntoIterator<Item = &'a str>) -> Vec<&Incident> {
        let places = actors.into_iter().filter_map(|actor| self.by_actor.get(actor)).flatten();
        BTreeSet::from_iter(places).into_iter().map(|&place| &self.incidents[place]).collect()
    }

    pub fn wait_for(&self, name: ServiceName) -> Option<Wait<'_>> {
        /// A client that still waits says so every second, or gives up after five.
        const QUIET_SECONDS: u64 = 6;
        /// A boot has many shorter waits, and libbinder does not always log their end.
        const LONG: u64 = 5;
        let incidents = self.about(name);
        let of =
            |kinds: &'static [Logged]| incidents.iter().filter(move |it| kinds.contains(&it.kind));
        let waits = || of(&[Logged::Waited, Logged::GaveUp, Logged::Asked, Logged::NoInterface]);
        let first = waits().next()?;
        let last = waits().map(|it| it.last).max_by_key(|it| it.order)?;
        let count = waits().map(|it| it.count).max()?;
        let follows = |kinds| of(kinds).any(|it| it.last.order > last.order);
        let is_client_blocked = of(&[Logged::Waited]).any(|it| it.count >= 3);
        let was_started = follows(&[Logged::StartedOnDemand]) && !is_client_blocked;
        let has_come = follows(&[Logged::Arrived]) || was_started;
        let is_quiet = self.timeline.now.seconds_since(last) >= QUIET_SECONDS;
        let was_short = count < LONG && of(&[Logged::GaveUp]).next().is_none();
        let has_booted = self.has(Logged::BootCompleted);
        let waiters = waits().flat_map(|it| it.actors()).collect();
        let has_faded = is_quiet && (was_short || has_booted);
        let has_booted_without_it = was_short && self.booted_after(last);
        let is_over = has_come || has_faded || has_booted_without_it;
        Some(Wait { first: &first.first, count, is_over, waiters })
    }

    fn booted_after(&self, moment: Moment) -> bool {
        let key = self.places.hasher().hash_one((Logged::BootCompleted, Parts::default()));
        self.places.get(&key).is_some_and(|&place| self.incidents[place].last.order > moment.order)
    }
}
