//! The things that a log says have happened to names and programs.

use super::clock::Moment;
use super::meaning::{Logged, Parts, Statement, Weight};
use android_image::tools::ServiceName;
use nix::unistd::Pid;
use serde::Serialize;
use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::hash::BuildHasher;

/// Of each kind, in one boot. Later lines about other things are counted as passed over.
pub const MAX_INCIDENTS: usize = 4096;
const MAX_ALIASES: usize = 16;
const MAX_PIDS: usize = 8;
/// The bytes of a quoted line, and of each of its parts.
const MAX_TEXT: usize = 512;
/// A client that still waits says so every second, or gives up after five and asks again.
pub(super) const LONGEST_PAUSE: u64 = 6;

pub(super) fn cut(text: &str) -> String {
    let end = (0..=MAX_TEXT.min(text.len())).rfind(|&end| text.is_char_boundary(end));
    text[..end.unwrap_or(0)].into()
}

/// A line of a log.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Quote {
    pub file: String,
    pub line: u64,
    pub text: String,
}

impl fmt::Display for Quote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.file, self.line, self.text)
    }
}

/// The line that is being read.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub file: &'a str,
    pub number: u64,
    pub text: &'a str,
}

impl Source<'_> {
    pub fn quote(self) -> Quote {
        Quote { file: self.file.into(), line: self.number, text: cut(self.text.trim()) }
    }
}

/// The seconds in which a line has come, with no long pause between them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Streak {
    pub since: Moment,
    pub last: Moment,
    pub seconds: u64,
    pub longest: u64,
}

impl Streak {
    fn extend(&mut self, now: Moment) {
        if self.seconds == 0 || !now.is_within(LONGEST_PAUSE, self.last) {
            (self.since, self.seconds) = (now, 1);
        } else if !now.is_in_the_second_of(self.last) {
            self.seconds += 1;
        }
        self.last = now;
        self.longest = self.longest.max(self.seconds);
    }
}

/// All the lines of one boot that say the same.
#[derive(Clone, Debug)]
pub struct Incident {
    pub kind: Logged,
    pub name: String,
    pub actor: String,
    pub target: String,
    pub detail: String,
    /// The actor's other names: its domain, and those of the processes that had its pids.
    pub aliases: BTreeSet<String>,
    /// The newest last.
    pub(super) pids: Vec<Pid>,
    pub uid: Option<u32>,
    pub count: u64,
    pub first: Quote,
    pub(super) streak: Streak,
    /// Whether the program is seen to start or to go on in spite of it.
    pub is_survived: bool,
}

impl Incident {
    pub fn actors(&self) -> impl Iterator<Item = &str> {
        let names = [&self.actor].into_iter().chain(&self.aliases);
        names.map(String::as_str).filter(|name| !name.is_empty())
    }

    pub(super) fn add_alias(&mut self, alias: &str) {
        let is_known = alias.is_empty() || self.actors().any(|known| known == alias);
        if !is_known && self.aliases.len() < MAX_ALIASES {
            self.aliases.insert(cut(alias));
        }
    }

    pub fn pid(&self) -> Option<Pid> {
        self.pids.last().copied()
    }

    pub fn is_refusal(&self) -> bool {
        self.kind.weight() == Weight::Refusal && !self.is_survived
    }

    /// The name that it is about. A HIDL server's failure to add IBase is about that server alone.
    pub fn service(&self) -> Option<ServiceName<'_>> {
        Some(ServiceName::new(&self.name)).filter(|it| !self.name.is_empty() && !it.is_hidl_base())
    }

    /// The file that libvintf blames.
    pub fn bad_manifest(&self) -> Option<&str> {
        const ENDING: &str = ".xml";
        let end = self.detail.find(ENDING)? + ENDING.len();
        self.detail[..end].rsplit(": ").next()
    }

    /// The name to which libselinux has found two labels.
    pub fn twice_labelled(&self) -> Option<&str> {
        self.detail.split_whitespace().next()
    }

    /// The library that the linker has not found.
    pub fn absent_library(&self) -> Option<&str> {
        self.quoted_after("library \"")
    }

    pub fn absent_symbol(&self) -> Option<&str> {
        self.quoted_after("cannot locate symbol \"")
    }

    fn quoted_after(&self, start: &str) -> Option<&str> {
        Some(self.detail.split_once(start)?.1.split_once('"')?.0)
    }
}

/// The incidents of a boot that is being read.
#[derive(Debug, Default)]
pub(super) struct Incidents {
    pub list: Vec<Incident>,
    /// By the hash of its kind and parts.
    places: HashMap<u64, usize>,
    counts: HashMap<Logged, usize>,
    pub passed_over: u64,
}

impl Incidents {
    /// Gives the incident's place in the list, if there is room for it.
    pub fn add(
        &mut self,
        kind: Logged,
        said: &Statement,
        source: Source,
        now: Moment,
    ) -> Option<usize> {
        let Some(place) = self.place_of(kind, said.parts, source) else {
            self.passed_over += 1;
            return None;
        };
        let incident = &mut self.list[place];
        incident.count += 1;
        incident.streak.extend(now);
        incident.uid = said.uid;
        incident.add_alias(said.alias);
        if let Some(pid) = said.pid {
            incident.pids.retain(|&known| known != pid);
            incident.pids.drain(..usize::from(incident.pids.len() == MAX_PIDS));
            incident.pids.push(pid);
        }
        Some(place)
    }

    /// When init last started each service.
    pub fn starts(&self) -> HashMap<String, Moment> {
        let starts = self.list.iter().filter(|it| it.kind == Logged::Started);
        starts.map(|it| (it.actor.clone(), it.streak.last)).collect()
    }

    fn place_of(&mut self, kind: Logged, parts: Parts, source: Source) -> Option<usize> {
        let key = self.places.hasher().hash_one((kind, parts));
        if let Some(&place) = self.places.get(&key) {
            return Some(place);
        }
        let count = self.counts.entry(kind).or_default();
        if *count == MAX_INCIDENTS {
            return None;
        }
        *count += 1;
        let place = self.list.len();
        self.places.insert(key, place);
        self.list.push(Incident {
            kind,
            name: cut(parts.name),
            actor: cut(parts.actor),
            target: cut(parts.target),
            detail: cut(parts.detail),
            aliases: BTreeSet::new(),
            pids: Vec::new(),
            uid: None,
            count: 0,
            first: source.quote(),
            streak: Streak::default(),
            is_survived: false,
        });
        Some(place)
    }
}
