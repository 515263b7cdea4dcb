//! One boot: how far it came, how it ended, and what happened in it.

use super::clock::{Moment, Timeline};
use super::deaths::{self, Aftermath, Deaths};
use super::ending::{Ending, Step, Steps};
use super::flips;
use super::header::{Format, Line};
use super::incident::{cut, Incident, Incidents, Quote, Source};
use super::meaning::{Author, End, Logged, Manner, Meaning, Sign, Stage, Statement};
use super::processes::{Key, Processes};
use super::waits::{self, Wait};
use super::{programs, restarts};
use nix::unistd::Pid;
use serde::Serialize;
use std::collections::{BTreeMap, HashMap, HashSet};

/// A boot that has reached no new stage for this long is stuck.
const STALLED: u64 = 90;
/// A device that reboots later than this may well have been told to.
const BOOT_TIME: u64 = 300;
/// A shutdown takes no longer, so later lines are another boot's.
const SHUTDOWN_TIME: u64 = 60;

/// What a boot had become when its log ended. The one that tells most is last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Progress {
    /// The log shows no boot, or only its start and then apps.
    Running,
    /// The log ends too early to tell.
    Unfinished,
    /// Or the charger.
    Recovery,
    Completed,
    Stalled,
}

#[derive(Debug)]
pub struct Boot {
    pub stage: Option<Stage>,
    pub progress: Progress,
    pub ending: Ending,
    /// The last line that shows a stage, and the seconds for which the log goes on after it.
    pub last_stage: Option<(Quote, u64)>,
    /// Whether only its ending still matters, since a later boot has completed.
    pub is_past: bool,
    /// Whether it is the last of its log.
    pub is_last: bool,
    pub(super) incidents: Vec<Incident>,
    pub(super) deaths: Vec<Deaths>,
    pub(super) waits: BTreeMap<String, Wait>,
    /// The service that init has given each pid.
    pub(super) services: HashMap<Pid, String>,
    pub(super) passed_over: u64,
}

impl Boot {
    pub fn has_completed(&self) -> bool {
        self.progress == Progress::Completed
    }

    pub fn is_unfinished(&self) -> bool {
        !self.is_past && matches!(self.progress, Progress::Unfinished | Progress::Stalled)
    }

    pub(super) fn size(&self) -> usize {
        1 + self.incidents.len() + self.deaths.len() + self.services.len()
    }

    pub(super) fn leave_behind(&mut self) {
        self.is_past = true;
        // Someone may have pressed the button, and the next try has gone well.
        if matches!(self.ending, Ending::Reset(_)) {
            self.ending = Ending::Cut;
        }
        (self.incidents, self.deaths, self.waits) = Default::default();
        (self.services, self.passed_over) = Default::default();
    }
}

/// A boot that is being read.
#[derive(Debug, Default)]
pub(super) struct OpenBoot {
    timeline: Timeline,
    /// The last moment of each.
    stages: BTreeMap<Stage, Moment>,
    last_stage: Option<Quote>,
    signs: BTreeMap<Sign, Moment>,
    steps: Steps,
    /// When it began to go down. What fails from then on is no harm.
    down: Option<Moment>,
    incidents: Incidents,
    processes: Processes,
    /// Whether it has a line that only Android writes, or a kernel's that is worth quoting.
    pub is_androids: bool,
}

/// The kernel repeats its first line in a panic, and programs log it too.
fn is_start(said: &Statement, line: &Line) -> bool {
    let is_late = line.header.stamp.is_some_and(|it| it.is_kernels() && it.seconds > 0);
    match said.meaning {
        Meaning::Reached(Stage::Kernel) => !is_late && line.header.writer.is_none(),
        Meaning::Reached(stage) => stage <= Stage::Policy,
        _ => false,
    }
}

impl OpenBoot {
    fn stage(&self) -> Option<Stage> {
        self.stages.keys().next_back().copied()
    }

    /// Whether the kernel or init starts anew at this line. Logcat may give their lines late, so the
    /// later stages do not count against them.
    pub fn is_reset_by(&self, statements: &[Statement], line: &Line) -> bool {
        let Some(Meaning::Reached(stage)) =
            statements.iter().find(|it| is_start(it, line)).map(|it| it.meaning)
        else {
            return false;
        };
        let has_passed_it = self.stages.range(..=Stage::Policy).any(|it| *it.0 > stage);
        let stamp = line.header.stamp.filter(|it| it.is_kernels());
        let is_clock_reset =
            stamp.zip(self.timeline.uptime()).is_some_and(|(it, up)| it.seconds + 1 < up);
        let has_ended = self.down.is_some() || stage == Stage::Kernel && self.steps.has_panic();
        has_passed_it || is_clock_reset || has_ended || self.stage() == Some(Stage::Completed)
    }

    /// Whether this line is of another run of logcat, or of the time after a shutdown.
    pub fn is_over_by(&self, statements: &[Statement]) -> bool {
        let now = self.timeline.now;
        let is_new = |said: &Statement| match said.meaning {
            Meaning::Shows(Sign::MainBuffer) => self.signs.contains_key(&Sign::MainBuffer),
            Meaning::Reached(Stage::Zygote | Stage::SystemServer) => self.down.is_some(),
            _ => false,
        };
        let is_long_down = |down| !now.is_within(SHUTDOWN_TIME, down) || now.jumps_since(down) > 0;
        statements.iter().any(is_new) || self.down.is_some_and(is_long_down)
    }

    pub fn add(&mut self, line: &Line, statements: &[Statement], source: Source) {
        self.timeline.advance(line.header.stamp);
        self.is_androids |= line.header.format == Format::Logcat;
        self.processes.hear_last_words(line, source);
        for said in statements {
            let is_any_kernels = match said.meaning {
                Meaning::Reached(stage) => stage == Stage::Kernel,
                Meaning::Ends(End::Reboot) => said.parts.detail.is_empty(),
                Meaning::Ends(end) => [End::Oops, End::PowerOff].contains(&end),
                _ => false,
            };
            self.is_androids |= !is_any_kernels;
            self.take(said, line, source);
        }
        if self.down.is_none() {
            self.processes.hear(line, source, self.timeline.now);
        }
    }

    fn take(&mut self, said: &Statement, line: &Line, source: Source) {
        let now = self.timeline.now;
        match said.meaning {
            Meaning::Ends(end) => self.end(end, said, line, source),
            _ if self.down.is_some() => {}
            Meaning::Reached(Stage::Kernel) if !is_start(said, line) => {}
            Meaning::Reached(stage) => self.reach(stage, line, source),
            Meaning::Shows(sign) => _ = self.signs.insert(sign, now),
            Meaning::Starts => {
                // Each `exec` command has a name of its own.
                if !said.parts.actor.starts_with("exec ") {
                    self.incidents.add(Logged::Started, said, source, now);
                }
                if let Some(pid) = said.pid {
                    self.processes.start(said.parts.actor, pid, source);
                }
            }
            Meaning::Dies(manner) => _ = self.processes.die(manner, said, line, source, now),
            Meaning::DiesSaying(manner) => {
                let key = self.processes.die(manner, said, line, source, now);
                // Our daemon's standard error has a whole panic on one line.
                if let Some(key) = key.filter(|_| !said.parts.detail.contains(' ')) {
                    self.processes.listen_to(key, line.header.writer);
                }
            }
            Meaning::Tells(kind) => {
                let writer = line.header.writer.filter(|_| kind.author() == Author::Actor);
                let said = Statement { pid: said.pid.or(writer), ..*said };
                if let Some(place) = self.incidents.add(kind, &said, source, now) {
                    self.processes.tell(kind, &said, place, source, now);
                }
            }
            Meaning::Denies | Meaning::Aside => {}
        }
    }

    fn reach(&mut self, stage: Stage, line: &Line, source: Source) {
        let now = self.timeline.now;
        if let (Stage::SystemServer, Some(pid)) = (stage, line.header.writer) {
            let has_completed = self.stages.get(&Stage::Completed) > self.stages.get(&stage);
            self.processes.start_system_server(pid, has_completed, source, now);
        }
        self.steps.go_on(now);
        self.stages.insert(stage, now);
        self.last_stage = Some(source.quote());
    }

    fn end(&mut self, end: End, said: &Statement, line: &Line, source: Source) {
        let now = self.timeline.now;
        let mut service = cut(said.parts.actor);
        if end == End::ServiceFailed {
            // Init says this of the services that it stops in a shutdown, too.
            if self.down.is_some() {
                return;
            }
            if service.is_empty() {
                service = self.processes.last_reaped.clone().unwrap_or_default();
            } else if !said.parts.detail.is_empty() {
                self.processes.die(Manner::Repeatedly, said, line, source, now);
            }
        }
        let has_detail =
            matches!(end, End::Panic | End::Requested | End::Reboot | End::ServiceFailed);
        let detail = cut(if has_detail { said.parts.detail } else { said.words });
        let init_said = self.processes.last_error_of_init();
        self.steps.add(end, Step { service, detail, quote: source.quote(), init_said, at: now });
        if matches!(end, End::Requested | End::Reboot | End::PowerOff) {
            self.down.get_or_insert(now);
        }
    }

    fn progress(&self, end: Moment) -> Progress {
        let moment = |stage| self.stages.get(&stage);
        let has_sign = |sign| self.signs.contains_key(&sign);
        let Some(&last_stage) = self.stages.values().max() else {
            return if has_sign(Sign::Recovery) { Progress::Recovery } else { Progress::Running };
        };
        // These stages are logged where completion is, so its absence counts only after them.
        let would_show_completion = self.stage() >= Some(Stage::Services) && !has_sign(Sign::Muted);
        let is_long_after = !end.is_within(STALLED, last_stage);
        // A log that has system_server's own lines would have its last ones too.
        let has_apps = has_sign(Sign::Apps) && moment(Stage::SystemServer).is_none();
        if moment(Stage::Completed) > moment(Stage::SystemServer) {
            Progress::Completed
        } else if has_sign(Sign::Recovery) {
            Progress::Recovery
        } else if has_apps && (is_long_after || !would_show_completion) {
            Progress::Running
        } else if would_show_completion && is_long_after {
            Progress::Stalled
        } else {
            Progress::Unfinished
        }
    }

    /// None if it has nothing of a boot's, as a bootloader's lines have not. `reset` is the line at
    /// which the kernel or init has started anew.
    pub fn close(mut self, reset: Option<Quote>) -> Option<Boot> {
        if !self.is_androids && self.stages.is_empty() {
            return None;
        }
        let end = self.down.unwrap_or(self.timeline.now);
        let progress = self.progress(end);
        let ending = self.ending(end, progress, reset);
        let (deaths, waits) = self.settle(end);
        let services = self.processes.table.iter().filter_map(|(key, process)| match key {
            Key::Pid(pid) => Some((*pid, process.service.clone()?)),
            Key::Line(_) => None,
        });
        let since_last_stage = self.stages.values().max().map(|&it| end.seconds_since(it));
        Some(Boot {
            stage: self.stage().map(|stage| match progress {
                Progress::Completed => stage,
                _ => stage.min(Stage::SystemServer),
            }),
            progress,
            ending,
            services: services.collect(),
            last_stage: self.last_stage.zip(since_last_stage),
            is_past: false,
            is_last: false,
            incidents: self.incidents.list,
            deaths,
            waits,
            passed_over: self.incidents.passed_over,
        })
    }

    fn ending(&mut self, end: Moment, progress: Progress, reset: Option<Quote>) -> Ending {
        let is_unfinished = matches!(progress, Progress::Unfinished | Progress::Stalled);
        let is_young = self.timeline.uptime().map(|seconds| seconds < BOOT_TIME);
        let is_booting = match progress {
            Progress::Running => is_young == Some(true) && !self.signs.contains_key(&Sign::Apps),
            _ => is_unfinished && is_young != Some(false),
        };
        let is_in_first_stage = match self.stage() {
            Some(stage) => stage < Stage::Policy && progress == Progress::Unfinished,
            None => is_booting,
        };
        if let Some(policy) = self.incidents.list.iter().find(|it| it.kind == Logged::BadPolicy) {
            return Ending::NoPolicy(policy.first.clone());
        }
        let steps = std::mem::take(&mut self.steps);
        match (steps.ending(end, is_in_first_stage, is_booting), reset) {
            (Ending::Cut, Some(quote)) if is_unfinished && is_booting => Ending::Reset(quote),
            (ending, _) => ending,
        }
    }

    /// Joins the incidents with the processes, now that all their names are known.
    fn settle(&mut self, end: Moment) -> (Vec<Deaths>, BTreeMap<String, Wait>) {
        restarts::infer(&mut self.processes.table, &self.incidents.list);
        let starts = self.incidents.starts();
        let (table, incidents) = (&self.processes.table, &mut self.incidents.list);
        restarts::mark_survived(table, &starts, incidents);
        let names = programs::name_all(table);
        for incident in incidents.iter_mut() {
            let known = incident.pids.iter().rev().filter_map(|&pid| names.get(&Key::Pid(pid)));
            for name in Vec::from_iter(known.flatten()) {
                incident.add_alias(name);
            }
        }
        let mut waits = waits::at_the_end(incidents, end);
        let moment = |stage| self.stages.get(&stage).copied();
        let after = Aftermath {
            end,
            completed: moment(Stage::Completed),
            system_server: moment(Stage::SystemServer),
            any_stage: self.stages.values().max().copied(),
            serving: self.signs.get(&Sign::Serving).copied(),
            starts: &starts,
            incidents,
            waits: &waits,
        };
        let mut deaths = deaths::of_programs(table, &names, &after);
        if self.timeline.uptime().is_some() {
            let names = incidents.iter().map(|it| (it.name.as_str(), it.count));
            let programs = deaths.iter().map(|it| (it.program.as_str(), it.count));
            let spoilt = HashSet::<_>::from_iter(flips::spoilt(names.chain(programs)));
            incidents.retain(|it| !spoilt.contains(&it.name));
            waits.retain(|name, _| !spoilt.contains(name));
            deaths.retain(|it| !spoilt.contains(&it.program));
        }
        (deaths, waits)
    }
}
