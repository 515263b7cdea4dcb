//! What all the logs tell together, by the name and by the actor that it is about.
//!
//! Each boot has been judged by its own clock. But init writes to one log and a program to another,
//! so a cause is looked for in all of them.

use super::boot::Boot;
use super::deaths::Deaths;
use super::file::{Kind, LogFile};
use super::incident::{Incident, MAX_INCIDENTS};
use super::meaning::{Logged, Weight};
use super::processes::{SYSTEM_SERVER, ZYGOTE};
use super::waits::Wait;
use crate::terminal::words::counted;
use android_image::tools::ServiceName;
use nix::unistd::Pid;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::vec::IntoIter;

/// Logs with no more lines than this cannot show what followed a refusal.
const EXCERPT: u64 = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Saved,
    /// The running device's own.
    Device,
}

#[derive(Debug, Default)]
pub struct Log {
    pub origin: Origin,
    /// Those of each file in their order. Their incidents have moved to the index.
    pub boots: Vec<Boot>,
    pub lines: u64,
    /// What could not be read, and so forbids an all-clear.
    pub doubts: Vec<String>,
    /// The files in a zip or a directory that are no Android logs.
    pub other_files: Vec<String>,
    is_read: bool,
    incidents: Vec<Incident>,
    kinds: HashSet<Logged>,
    by_name: BTreeMap<String, Vec<usize>>,
    by_actor: HashMap<String, Deeds>,
    deaths: Vec<Deaths>,
    deaths_by_actor: HashMap<String, usize>,
    waits: HashMap<String, Wait>,
}

/// What one program has done. It may wait for thousands of names and be looked up for each, so
/// each question about it has its answer ready.
#[derive(Debug, Default)]
struct Deeds {
    about_no_service: Vec<usize>,
    refusals: Vec<usize>,
    aliases: BTreeSet<String>,
}

fn doubts_about(file: &LogFile) -> impl Iterator<Item = String> {
    let name = &file.name;
    let passed_over: u64 = file.boots.iter().map(|boot| boot.passed_over).sum();
    let mangled = file.shape.is_mangled().then(|| {
        format!("the lines of {name} have been wrapped, joined or garbled, so some may not have been understood")
    });
    let flooded = (passed_over > 0).then(|| {
        format!("{passed_over} lines were passed over in {name}: of each kind, {MAX_INCIDENTS} different ones are kept")
    });
    let forgotten = (file.forgotten_boots > 0).then(|| {
        format!(
            "{name} has too many boots, and {} passed over",
            counted(file.forgotten_boots, "early one")
        )
    });
    [mangled, flooded, forgotten].into_iter().flatten()
}

impl Log {
    pub(super) fn new(
        mut files: Vec<LogFile>,
        mut other_files: Vec<String>,
        origin: Origin,
    ) -> Log {
        files.sort_by(|one, other| one.name.cmp(&other.name));
        other_files.sort();
        let mut log = Log {
            origin,
            lines: files.iter().map(|file| file.shape.lines).sum(),
            doubts: files.iter().flat_map(doubts_about).collect(),
            other_files,
            is_read: true,
            ..Log::default()
        };
        let is_present =
            |file: &LogFile| file.kind != Kind::Tombstone && file.boots.iter().any(|it| it.is_last);
        if origin == Origin::Saved && !files.iter().any(is_present) {
            log.doubts
                .push("there are only tombstones or dumps, and no log of what followed".into());
        }
        let mut boots = Vec::from_iter(files.into_iter().flat_map(|file| file.boots));
        let services = services_by_pid(&boots);
        for boot in &mut boots {
            // A log that has init's own lines needs no other's, which may be of another boot.
            let has_inits_lines = boot.incidents.iter().any(|it| it.kind == Logged::Started);
            let service_of = |pid: Pid| services.get(&pid)?.as_deref().filter(|_| !has_inits_lines);
            for mut incident in std::mem::take(&mut boot.incidents) {
                let services = Vec::from_iter(incident.pids.iter().copied().filter_map(service_of));
                services.into_iter().for_each(|service| incident.add_alias(service));
                log.add_incident(incident);
            }
            for mut deaths in std::mem::take(&mut boot.deaths) {
                deaths.names.extend(deaths.pid.and_then(service_of).map(String::from));
                log.add_deaths(deaths);
            }
            for (name, wait) in std::mem::take(&mut boot.waits) {
                let weight = |wait: &Wait| (wait.state, wait.seconds, wait.count);
                if log.waits.get(&name).is_none_or(|known| weight(known) < weight(&wait)) {
                    log.waits.insert(name, wait);
                }
            }
        }
        Log { boots, ..log }
    }

    fn add_incident(&mut self, incident: Incident) {
        let place = self.incidents.len();
        if !incident.name.is_empty() {
            self.by_name.entry(incident.name.clone()).or_default().push(place);
        }
        for actor in incident.actors() {
            let deeds = self.by_actor.entry(actor.into()).or_default();
            if incident.service().is_none() || incident.kind == Logged::PeerCallDenied {
                deeds.about_no_service.push(place);
            }
            if incident.is_refusal() {
                deeds.refusals.push(place);
            }
            if !incident.actor.is_empty() && !incident.is_survived {
                deeds.aliases.extend(incident.actors().map(String::from));
            }
        }
        self.kinds.insert(incident.kind);
        self.incidents.push(incident);
    }

    fn add_deaths(&mut self, deaths: Deaths) {
        let known = deaths.names.iter().find_map(|name| self.deaths_by_actor.get(name).copied());
        let place = known.unwrap_or(self.deaths.len());
        self.deaths_by_actor.extend(deaths.names.iter().map(|name| (name.clone(), place)));
        match self.deaths.get_mut(place) {
            Some(known) => known.absorb(deaths),
            None => self.deaths.push(deaths),
        }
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
        self.is_read
    }

    pub fn has(&self, kind: Logged) -> bool {
        self.kinds.contains(&kind)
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

    /// Their incidents that are about no service, in the log's order.
    pub fn done_by<'a>(&self, actors: impl IntoIterator<Item = &'a str>) -> Vec<&Incident> {
        self.in_order(self.deeds(actors).flat_map(|deeds| &deeds.about_no_service))
    }

    pub fn refusals_of<'a>(&self, actors: impl IntoIterator<Item = &'a str>) -> Vec<&Incident> {
        self.in_order(self.deeds(actors).flat_map(|deeds| &deeds.refusals))
    }

    /// Every name by which their lines know them.
    pub fn aliases_of<'a>(&self, actors: impl IntoIterator<Item = &'a str>) -> Vec<&str> {
        self.deeds(actors).flat_map(|deeds| &deeds.aliases).map(String::as_str).collect()
    }

    fn deeds<'a>(&self, actors: impl IntoIterator<Item = &'a str>) -> IntoIter<&Deeds> {
        Vec::from_iter(actors.into_iter().filter_map(|actor| self.by_actor.get(actor))).into_iter()
    }

    fn in_order<'a>(&self, places: impl Iterator<Item = &'a usize>) -> Vec<&Incident> {
        BTreeSet::from_iter(places).into_iter().map(|&place| &self.incidents[place]).collect()
    }

    pub fn deaths(&self) -> &[Deaths] {
        &self.deaths
    }

    pub fn deaths_of<'a>(&self, actors: impl IntoIterator<Item = &'a str>) -> Vec<&Deaths> {
        let places = actors.into_iter().filter_map(|actor| self.deaths_by_actor.get(actor));
        BTreeSet::from_iter(places).into_iter().map(|&place| &self.deaths[place]).collect()
    }

    /// The worst of any boot.
    pub fn wait_for(&self, name: ServiceName) -> Option<&Wait> {
        self.waits.get(name.as_str())
    }

    pub fn waiters(&self, name: ServiceName) -> BTreeSet<&str> {
        let waits = self.about(name).into_iter().filter(|it| it.kind.weight() == Weight::Wait);
        waits.flat_map(Incident::actors).collect()
    }

    /// Whether it is too short to show what followed, and so is judged by its refusals.
    pub fn is_excerpt(&self) -> bool {
        let is_short = self.is_read && self.lines <= EXCERPT && self.origin == Origin::Saved;
        is_short && !self.has_completed()
    }

    fn has_completed(&self) -> bool {
        self.boots.iter().any(|boot| boot.has_completed() && boot.is_last)
    }

    /// Whether a boot has completed, and system_server has not gone down since.
    pub fn is_framework_up(&self) -> bool {
        self.has_completed()
            && !self.deaths_of([SYSTEM_SERVER, ZYGOTE]).into_iter().any(Deaths::is_harm)
    }
}

/// None for a pid that two logs give to different services.
fn services_by_pid(boots: &[Boot]) -> HashMap<Pid, Option<String>> {
    let mut services = HashMap::new();
    for (&pid, service) in boots.iter().filter(|boot| boot.is_last).flat_map(|boot| &boot.services)
    {
        let known = services.entry(pid).or_insert(Some(service.clone()));
        known.take_if(|known| known != service);
    }
    services
}
