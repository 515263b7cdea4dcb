//! From a harm back along the chain to its cause.
//!
//! A name is missing because its server waits for another name, or has died. A program has died
//! because it waited in vain, or was refused something. The trail goes from one to the next until it
//! meets a broken link, or a reason that is outside our field.

use super::harm::Harm;
use super::names::{Name, Trouble};
use crate::diagnosis::checks::{self, boot, Cause, Finding, Link, Loading};
use crate::diagnosis::facts::is_system_servers;
use crate::diagnosis::log::SYSTEM_SERVER;
use crate::diagnosis::log::{Boot, Deaths, Ending, Incident, Log, Logged, Manner};
use android_image::tools::ServiceName;
use std::collections::HashMap;
use std::ops::ControlFlow::{self, Break, Continue};

/// Waits may form a ring.
const LONGEST_TRAIL: usize = 16;

#[derive(Clone, Copy)]
pub(super) enum Step<'a> {
    Name(&'a Name<'a>),
    Program(&'a Deaths),
}

pub(super) struct Trail<'a> {
    pub root: Finding,
    /// From the harm to the root.
    pub steps: Vec<Step<'a>>,
    /// How the boot has ended, if the root has led to that.
    pub ending: Option<Finding>,
}

impl Trail<'_> {
    fn alone(root: Finding) -> Self {
        Trail { root, steps: Vec::new(), ending: None }
    }
}

/// The next step, or the root.
type Next<'a> = ControlFlow<Finding, Step<'a>>;

pub(super) struct Tracker<'a> {
    log: &'a Log,
    loading: &'a Loading,
    names: HashMap<&'a str, &'a Name<'a>>,
    /// A denial names a HIDL interface alone, which is examined under its full name if a log has that.
    by_interface: HashMap<String, &'a Name<'a>>,
    /// For each actor, the names on which it is blocked.
    awaited: HashMap<&'a str, Vec<&'a Name<'a>>>,
    /// For each program that has died, an awaited name of its own that it cannot add.
    unserved: HashMap<&'a str, &'a Name<'a>>,
    /// The programs that every boot needs and that are down, the most urgent first.
    vital: Vec<&'a Deaths>,
}

/// Whether it is a broken link of its own, and not what every missing service shows.
fn is_own_cause(finding: &Finding) -> bool {
    ![Cause::Exited, Cause::NoInterface, Cause::NoSystemServer].contains(&finding.cause())
}

impl<'a> Tracker<'a> {
    pub fn new(
        log: &'a Log,
        loading: &'a Loading,
        names: &'a [Name<'a>],
        harms: &[Harm<'a>],
    ) -> Self {
        let mut awaited = HashMap::<_, Vec<_>>::new();
        let mut unserved = HashMap::new();
        for name in names.iter().filter(|it| it.trouble == Some(Trouble::Awaited)) {
            for waiter in log.waiters(name.facts.name) {
                awaited.entry(waiter).or_default().push(name);
            }
            let stops_its_server =
                |root: &Finding| is_own_cause(root) && root.link() != Some(Link::Found);
            if name.diagnosis.root_cause().is_some_and(stops_its_server)
                && !name.facts.awaits_the_framework()
            {
                let servers = name.facts.deaths_of_its_servers().into_iter();
                unserved.extend(servers.map(|it| (it.program.as_str(), name)));
            }
        }
        let vital = harms.iter().filter_map(|harm| match *harm {
            Harm::Dies(deaths) => deaths.vital_rank().and(Some(deaths)),
            _ => None,
        });
        let by_interface = names.iter().rev().map(|it| (it.facts.name.interface(), it)).collect();
        let names = names.iter().map(|it| (it.facts.name.as_str(), it)).collect();
        Tracker { log, loading, names, by_interface, awaited, unserved, vital: vital.collect() }
    }

    pub fn follow(&self, harm: Harm<'a>) -> Option<Trail<'a>> {
        match harm {
            Harm::Ended(boot) => self.of_ending(boot),
            Harm::Stalled(boot) => boot::stalled(boot).map(Trail::alone),
            Harm::Dies(deaths) => Some(self.from(Step::Program(deaths))),
            Harm::Missed(name) => Some(self.from(Step::Name(name))),
            Harm::Refused(incident) => checks::explain(incident).map(Trail::alone),
            Harm::General(finding) => Some(Trail::alone(finding.clone())),
        }
    }

    fn from(&self, start: Step<'a>) -> Trail<'a> {
        let mut steps = vec![start];
        loop {
            let step = steps[steps.len() - 1];
            let next = match step {
                Step::Name(name) => self.behind_name(name, &steps),
                Step::Program(deaths) => self.behind_program(deaths, &steps),
            };
            match next {
                Continue(step) => steps.push(step),
                Break(root) => return Trail { root, steps, ending: None },
            }
        }
    }

    fn of_ending(&self, boot: &'a Boot) -> Option<Trail<'a>> {
        let ending = boot::ending(&boot.ending)?;
        let of_program = |deaths| self.from(Step::Program(deaths));
        let behind = match &boot.ending {
            _ if boot.is_past => None,
            Ending::NoPolicy(_) => {
                // The image may show the policy's fault, with its place.
                let in_the_image =
                    self.loading.errors().find(|it| it.cause() == Cause::PolicyError);
                return Some(Trail::alone(in_the_image.cloned().unwrap_or(ending)));
            }
            Ending::ServiceFailed(step) => {
                self.log.deaths_of([step.service.as_str()]).pop().map(of_program)
            }
            Ending::Rebooted(_) | Ending::Reset(_) => self.vital.first().copied().map(of_program),
            Ending::Panic { .. }
            | Ending::Oops(_)
            | Ending::InitFailed(_)
            | Ending::InitGaveUp(_)
            | Ending::Cut
            | Ending::Shutdown => None,
        };
        Some(match behind {
            Some(trail) => Trail { ending: Some(ending), ..trail },
            None => Trail::alone(ending),
        })
    }

    fn behind_name(&self, name: &'a Name<'a>, steps: &[Step<'a>]) -> Next<'a> {
        let root = name.diagnosis.root_cause();
        let is_the_frameworks = name.facts.awaits_the_framework();
        if let Some(root) = root.filter(|it| is_own_cause(it) && !is_the_frameworks) {
            return Break(root.clone());
        }
        let servers = name.facts.logged_servers().into_iter();
        let awaited = servers.filter_map(|server| self.awaited.get(server)).flatten();
        let awaited = awaited.filter(|it| !(is_the_frameworks && is_system_servers(it.facts.name)));
        let vital = self.vital.iter().filter(|it| is_the_frameworks || is_its_manager(it, name));
        let dead = name.facts.deaths_of_its_servers().into_iter().chain(vital.copied());
        let mut candidates = awaited.map(|&it| Step::Name(it)).chain(dead.map(Step::Program));
        if let Some(step) = candidates.find(|it| is_new(*it, steps)) {
            return Continue(step);
        }
        let is_a_manager = name.facts.is_a_manager();
        let fault =
            is_a_manager.then(|| self.faults_of_any_manager().find_map(|it| self.explain(it)));
        Break(fault.flatten().or(root.cloned()).unwrap_or_else(|| boot::blocked(&name.facts)))
    }

    fn behind_program(&self, deaths: &'a Deaths, steps: &[Step<'a>]) -> Next<'a> {
        let name_of = |name: &str| self.names.get(name).copied();
        let is_only_taken_down = deaths.is_zygotes_echo()
            || deaths.program == SYSTEM_SERVER && deaths.manner <= Manner::Killed;
        let vital = self.vital.iter().filter(|it| is_only_taken_down && !it.is_zygotes_echo());
        let vital = vital.map(|&it| Step::Program(it));
        let awaited =
            deaths.awaited.as_deref().filter(|it| !is_system_servers(ServiceName::new(it)));
        let mut candidates = vital.chain(awaited.and_then(name_of).map(Step::Name));
        if let Some(step) = candidates.find(|it| is_new(*it, steps)) {
            return Continue(step);
        }
        let of_fault = |fault: &Incident| {
            let name = fault.service().map(ServiceName::as_str);
            let name = name.and_then(|it| name_of(it).or(self.by_interface.get(it).copied()));
            let root = name.and_then(|it| it.diagnosis.root_cause()).filter(|it| is_own_cause(it));
            match (name.map(Step::Name), root) {
                (Some(step), Some(root)) if is_new(step, steps) => {
                    Some((root.rank(), Continue(step)))
                }
                _ => self.explain(fault).map(|finding| (finding.rank(), Break(finding))),
            }
        };
        let best = self.faults_of(deaths).into_iter().filter_map(of_fault).min_by_key(|it| it.0);
        let unserved = self.unserved.get(deaths.program.as_str()).map(|&it| Step::Name(it));
        let unserved = unserved.filter(|&it| is_new(it, steps) && !deaths.manner.has_last_words());
        let next = best.map(|(_, next)| next).or(unserved.map(Continue));
        next.unwrap_or_else(|| Break(checks::ended(deaths)))
    }

    /// Those just before its death. If it has not said why it died, they may be in another log, or on
    /// lines that have no pid.
    fn faults_of(&self, deaths: &'a Deaths) -> Vec<&'a Incident> {
        let mut faults = Vec::from_iter(&deaths.faults);
        if faults.is_empty() && !deaths.manner.has_last_words() {
            faults = self.log.refusals_of(deaths.names.iter().map(String::as_str));
        }
        if faults.is_empty() && deaths.is_a_managers() && deaths.manner != Manner::Fatal {
            faults.extend(self.faults_of_any_manager().filter(|it| it.pid().is_none()));
        }
        faults
    }

    fn faults_of_any_manager(&self) -> impl Iterator<Item = &'a Incident> {
        use Logged::*;
        let log = self.log;
        [DriverMismatch, BadContexts, DriverUnopened, NotContextManager]
            .into_iter()
            .filter_map(|kind| log.of_kind(kind).next())
    }

    fn explain(&self, fault: &Incident) -> Option<Finding> {
        match fault.kind {
            Logged::BadContexts => {
                self.loading.errors().find(|it| it.cause() == Cause::ContextsError).cloned()
            }
            _ => checks::explain(fault),
        }
    }
}

fn is_its_manager(deaths: &Deaths, name: &Name) -> bool {
    deaths.names.contains(&name.facts.registry.manager()) && !name.facts.is_a_manager()
}

fn is_new(step: Step, steps: &[Step]) -> bool {
    let is_it = |known: &Step| match (*known, step) {
        (Step::Name(known), Step::Name(name)) => std::ptr::eq(known, name),
        (Step::Program(known), Step::Program(deaths)) => std::ptr::eq(known, deaths),
        _ => false,
    };
    steps.len() < LONGEST_TRAIL && !steps.iter().any(is_it)
}
