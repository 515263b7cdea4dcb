//! The deaths of each program in one boot, and whether it got over them.

use super::clock::Moment;
use super::incident::{Incident, Quote, LONGEST_PAUSE};
use super::meaning::{Logged, Manner, Weight};
use super::processes::{Death, Key, Process, Table, SYSTEM_SERVER, ZYGOTE};
use super::programs::{is_an_app, MANAGERS, VITAL};
use super::restarts;
use super::waits::{Wait, LONG_WAIT};
use nix::unistd::Pid;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Init restarts a service within five seconds, so one that is quiet for this long has stayed up.
const STAYED_UP: u64 = 20;
/// Of the waits that a program may have died of, the longest are looked through.
const MAX_LONG_WAITS: usize = 64;
/// Init speaks up when it has counted more exits than this.
const INITS_PATIENCE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Recovered,
    /// It has died, and the log does not show that it or the boot got over that.
    Down,
    Looping,
}

#[derive(Debug)]
pub struct Deaths {
    /// By init's name for it, if the log has that.
    pub program: String,
    pub names: BTreeSet<String>,
    pub count: u64,
    /// Whether init has counted more of them than the log shows.
    pub is_counted_by_init: bool,
    pub fate: Fate,
    /// This and what follows are of the death that tells most.
    pub manner: Manner,
    pub detail: String,
    pub quote: Quote,
    /// The message of that process's last line at the level of an error.
    pub last_error: Option<Quote>,
    /// What it met just before it died.
    pub faults: Vec<Incident>,
    /// The name on which it was blocked when it died.
    pub awaited: Option<String>,
    pub(super) pid: Option<Pid>,
}

impl Deaths {
    /// Its place among the programs that every boot needs, if it is one.
    pub fn vital_rank(&self) -> Option<usize> {
        VITAL.iter().position(|it| self.names.contains(*it))
    }

    /// Zygote kills itself when system_server dies, and init's lines do not tell that from a `stop`.
    pub fn is_zygotes_echo(&self) -> bool {
        self.program == ZYGOTE && matches!(self.manner, Manner::Killed | Manner::Repeatedly)
    }

    pub fn is_a_managers(&self) -> bool {
        self.vital_rank().is_some_and(|rank| rank < MANAGERS.len())
    }

    /// False if the only line is the linker's, which is an incident too.
    pub fn has_a_line_of_its_own(&self) -> bool {
        self.manner != Manner::Unlinked
    }

    pub fn is_harm(&self) -> bool {
        self.fate == Fate::Looping || self.fate == Fate::Down && self.vital_rank().is_some()
    }

    /// The same program, as another log tells of it.
    pub(super) fn absorb(&mut self, mut other: Deaths) {
        if other.manner > self.manner {
            std::mem::swap(self, &mut other);
        }
        self.names.extend(other.names);
        self.count = self.count.max(other.count);
        self.fate = self.fate.max(other.fate);
        self.faults.extend(other.faults);
        self.last_error = self.last_error.take().or(other.last_error);
        self.awaited = self.awaited.take().or(other.awaited);
    }
}

/// What a death is judged against. Each moment is the last of its kind.
pub(super) struct Aftermath<'a> {
    pub end: Moment,
    pub completed: Option<Moment>,
    pub system_server: Option<Moment>,
    pub any_stage: Option<Moment>,
    pub serving: Option<Moment>,
    pub starts: &'a HashMap<String, Moment>,
    pub incidents: &'a [Incident],
    pub waits: &'a BTreeMap<String, Wait>,
}

struct Dead<'a> {
    key: Key,
    process: &'a Process,
    death: &'a Death,
    names: &'a [String],
}

pub(super) fn of_programs(
    table: &Table,
    names: &HashMap<Key, Vec<String>>,
    after: &Aftermath,
) -> Vec<Deaths> {
    let mut by_program = BTreeMap::<&str, Vec<Dead>>::new();
    for (&key, process) in table {
        let names = &names[&key];
        if let (Some(death), Some(program), false) =
            (&process.death, names.first(), is_an_app(process, names))
        {
            by_program.entry(program).or_default().push(Dead { key, process, death, names });
        }
    }
    let mut long_waits =
        Vec::from_iter(after.incidents.iter().filter(|it| is_long_and_vain(it, after)));
    long_waits.sort_by_key(|it| std::cmp::Reverse(it.streak.longest));
    long_waits.truncate(MAX_LONG_WAITS);
    let summarize = |(program, mut dead): (&str, Vec<Dead>)| {
        dead.sort_by_key(|it| (it.death.at, it.key));
        of_program(program, dead, &long_waits, after)
    };
    by_program.into_iter().filter_map(summarize).collect()
}

fn is_long_and_vain(incident: &Incident, after: &Aftermath) -> bool {
    let is_long = incident.kind == Logged::GaveUp || incident.streak.longest >= LONG_WAIT;
    let is_vain = after.waits.get(&incident.name).is_some_and(|it| !it.has_come);
    incident.kind.weight() == Weight::Wait && is_long && is_vain
}

fn of_program(
    program: &str,
    mut dead: Vec<Dead>,
    long_waits: &[&Incident],
    after: &Aftermath,
) -> Option<Deaths> {
    if !finishes_at_each_restart(&dead) {
        dead.retain(|it| it.death.manner != Manner::Finished);
    }
    let &Dead { key, process, death, .. } = dead.iter().max_by_key(|it| it.death.manner)?;
    // Lines that have no pid may tell of the same deaths as those that have.
    let (with_pid, without): (Vec<_>, Vec<_>) =
        dead.iter().partition(|it| matches!(it.key, Key::Pid(_)));
    let counted = if with_pid.len() >= without.len() { with_pid } else { without };
    let is_called_a_loop = dead.iter().any(|it| it.death.manner == Manner::Repeatedly);
    let last = dead.last()?.death;
    let started = after.starts.get(program).copied();
    let fate = match is_looping(&counted, is_called_a_loop, started, after) {
        true => Fate::Looping,
        false if death.manner == Manner::Replaced && program != SYSTEM_SERVER => return None,
        false if is_down(program, last, started, after) => Fate::Down,
        false => Fate::Recovered,
    };
    let faults = process.faults.iter().map(|&(place, at)| (&after.incidents[place], at));
    let faults = faults.filter(|&(fault, at)| !process.has_survived(fault, at));
    let was_blocked_on = |wait: &&&Incident| {
        let is_its_own =
            dead.iter().any(|it| matches!(it.key, Key::Pid(pid) if wait.pids.contains(&pid)));
        is_its_own && death.at.is_within(LONGEST_PAUSE, wait.streak.last)
    };
    let awaited =
        long_waits.iter().find(was_blocked_on).filter(|_| death.manner != Manner::Exception);
    Some(Deaths {
        program: program.into(),
        names: dead.iter().flat_map(|it| it.names).cloned().collect(),
        count: counted.len() as u64,
        is_counted_by_init: is_called_a_loop
            && (counted.len() < INITS_PATIENCE || death.manner == Manner::Repeatedly),
        fate,
        manner: death.manner,
        detail: death.detail.clone(),
        quote: death.quote.clone(),
        last_error: process.last_error.clone().filter(|_| !death.manner.has_last_words()),
        faults: faults.map(|(fault, _)| fault.clone()).collect(),
        awaited: awaited.map(|it| it.name.clone()),
        pid: if let Key::Pid(pid) = key { Some(pid) } else { None },
    })
}

/// A lazy service exits with status 0 too, but not at the pace of init's restarts.
fn finishes_at_each_restart(dead: &[Dead]) -> bool {
    let restarted = dead.iter().filter(|it| !it.process.is_oneshot);
    restarts::are_at_inits_pace(&Vec::from_iter(restarted.map(|it| it.death.at)))
}

fn is_looping(
    dead: &[&Dead],
    is_called_a_loop: bool,
    started: Option<Moment>,
    after: &Aftermath,
) -> bool {
    const LOOP: usize = 3;
    const LONGEST_ROUND: u64 = 300;
    // A one-shot command is run again only because something has asked for that.
    let is_restarted = |it: &&&Dead| !it.process.is_oneshot || it.death.manner > Manner::Exited;
    let dead = Vec::from_iter(dead.iter().filter(is_restarted));
    let mut runs = dead.chunk_by(|one, next| next.death.at.is_within(LONGEST_ROUND, one.death.at));
    let Some(run) = runs.next_back().filter(|run| run.len() >= LOOP || is_called_a_loop) else {
        return false;
    };
    let (first, last) = (run[0], run[run.len() - 1]);
    let is_recent = after.end.jumps_since(run[run.len().saturating_sub(LOOP)].death.at) < 2;
    let patience = STAYED_UP.max(last.death.at.seconds_since(first.death.at));
    let goes_on = after.end.is_within(patience, last.death.at);
    let is_left_dead =
        last.process.is_reaped && !last.process.is_oneshot && started < Some(last.death.at);
    is_recent && (goes_on || is_left_dead && after.completed.is_none())
}

fn is_down(program: &str, death: &Death, started: Option<Moment>, after: &Aftermath) -> bool {
    /// Logcat keeps a crash long after it has dropped the lines of the restart.
    const REMEMBERED: u64 = 120;
    let follows = |moment: Option<Moment>| moment > Some(death.at);
    let is_within =
        |seconds| after.end.is_within(seconds, death.at) && after.end.jumps_since(death.at) == 0;
    let is_framework = [SYSTEM_SERVER, ZYGOTE].contains(&program);
    if follows(after.completed) || MANAGERS.contains(&program) && follows(after.serving) {
        return false;
    }
    let is_restarted =
        follows(after.any_stage) || follows(started) || death.manner == Manner::Replaced;
    match (is_restarted, is_framework) {
        (true, true) => true,
        (true, false) => !follows(after.system_server) && is_within(STAYED_UP),
        (false, _) => death.manner == Manner::Fatal || is_within(REMEMBERED),
    }
}
