//! What has gone wrong in a log, before anyone asks why. Every working phone logs dozens of refusals,
//! so only these count.

use super::names::{Name, Trouble};
use crate::diagnosis::checks::Finding;
use crate::diagnosis::log::{Boot, Deaths, Fate, Incident, Log, Logged, Progress};

#[derive(Clone, Copy)]
pub(super) enum Harm<'a> {
    /// A boot has ended in a panic, or in a reboot that nobody asked for.
    Ended(&'a Boot),
    Stalled(&'a Boot),
    /// A program keeps dying, or one that every boot needs is down.
    Dies(&'a Deaths),
    /// A client is blocked on it, or the daemon or an excerpt tells of other trouble.
    Missed(&'a Name<'a>),
    /// No program can use the driver, or an excerpt has a refusal and cannot show what followed.
    Refused(&'a Incident),
    /// The image or the daemon shows a fault that concerns every name.
    General(&'a Finding),
}

/// What must be mended first stands first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    EndsTheBoot,
    StopsAManager,
    /// By its place among the programs that every boot needs.
    KeepsStoppingTheBoot(usize),
    StopsTheBoot(usize),
    BlocksTheBoot,
    BlocksClients,
    KeepsDying,
    /// It is more likely a consequence of one of the above than a cause.
    Symptom,
    Other,
    /// A later boot has completed.
    Past,
}

impl Urgency {
    pub fn concerns_every_service(self) -> bool {
        self < Urgency::BlocksTheBoot
    }
}

impl Harm<'_> {
    pub fn urgency(self, log: &Log) -> Urgency {
        match self {
            Harm::Ended(boot) if boot.is_past => Urgency::Past,
            Harm::Ended(_) => Urgency::EndsTheBoot,
            Harm::Stalled(_) => Urgency::Symptom,
            Harm::Dies(deaths) => match (deaths.vital_rank(), deaths.fate) {
                _ if deaths.is_a_managers() => Urgency::StopsAManager,
                (Some(rank), Fate::Looping) => Urgency::KeepsStoppingTheBoot(rank),
                (Some(rank), _) => Urgency::StopsTheBoot(rank),
                (None, _) => Urgency::KeepsDying,
            },
            Harm::Missed(name) => urgency_of(name, log),
            Harm::Refused(it) if it.kind == Logged::DriverMismatch => Urgency::StopsAManager,
            Harm::Refused(_) | Harm::General(_) => Urgency::Other,
        }
    }
}

fn urgency_of(name: &Name, log: &Log) -> Urgency {
    /// Init and system_server go no further while one of these is blocked.
    const HOLD_THE_BOOT: [&str; 4] = ["system_server", "surfaceflinger", "vold", "keystore2"];
    if name.trouble != Some(Trouble::Awaited) {
        Urgency::Other
    } else if name.facts.is_a_manager() {
        Urgency::StopsAManager
    } else if name.facts.awaits_the_framework() {
        Urgency::Symptom
    } else if log
        .waiters(name.facts.name)
        .iter()
        .any(|it| HOLD_THE_BOOT.iter().any(|one| it.contains(one)))
    {
        Urgency::BlocksTheBoot
    } else {
        Urgency::BlocksClients
    }
}

/// The most urgent first.
pub(super) fn find<'a>(
    log: &'a Log,
    general: &'a [Finding],
    names: &'a [Name<'a>],
) -> Vec<Harm<'a>> {
    let mut harms = Vec::new();
    harms.extend(log.boots.iter().rev().filter(|it| it.ending.is_harm()).map(Harm::Ended));
    harms.extend(log.deaths().iter().filter(|it| it.is_harm()).map(Harm::Dies));
    harms.extend(names.iter().filter(|it| it.is_in_trouble()).map(Harm::Missed));
    // What has a name is judged with that name.
    let refusals = log.incidents().iter().filter(|it| it.is_refusal() && it.service().is_none());
    let counts = |it: &&Incident| log.is_excerpt() || it.kind == Logged::DriverMismatch;
    harms.extend(refusals.filter(counts).map(Harm::Refused));
    harms.extend(general.iter().map(Harm::General));
    let is_stalled = |boot: &&Boot| boot.is_unfinished() && boot.progress == Progress::Stalled;
    if harms.iter().all(|harm| harm.urgency(log) > Urgency::BlocksClients) {
        harms.extend(log.boots.iter().rfind(is_stalled).map(Harm::Stalled));
    }
    harms.sort_by_cached_key(|harm| harm.urgency(log));
    harms
}
