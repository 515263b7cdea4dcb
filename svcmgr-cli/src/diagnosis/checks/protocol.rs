//! Callers that spoke another release's protocol, or another partition's.

use super::finding::{Finding, Problem, SHOWN};
use super::table::Kind;
use crate::diagnosis::facts::{Actor, Daemon, ServiceFacts, SystemFacts};
use crate::diagnosis::fixes::Fix;
use crate::terminal::words::millis;
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::report::ProtocolMismatch;
use binder_ipc::Release;
use std::collections::BTreeSet;

/// Each partition's libbinder begins its calls with a header of its own.
struct WrongPartition<'a> {
    who: &'a str,
    ms_ago: u64,
    spoken: &'a str,
    served: Partition,
}

impl Problem for WrongPartition<'_> {
    fn kind(&self) -> Kind {
        Kind::WrongPartition
    }

    fn message(&self) -> String {
        let WrongPartition { who, spoken, .. } = self;
        let (age, served) = (millis(self.ms_ago), self.served.name());
        format!(
            "{who} was turned away {age} ago: its libbinder is the {spoken} partition's, and this \
             daemon is the {served} partition's"
        )
    }

    fn fix(&self) -> Option<Fix> {
        let arguments = match Partition::ALL.into_iter().find(|it| it.name() == self.spoken) {
            Some(Partition::Vendor) => "--vendor /dev/vndbinder",
            Some(Partition::Recovery) => "--recovery",
            Some(Partition::System) | None => "/dev/binder",
        };
        Some(Fix::Advice(format!("have it open the device of: servicemanager {arguments}")))
    }
}

/// The caller's request has the form of some release from `oldest` to `newest`.
struct WrongRelease<'a> {
    who: &'a str,
    ms_ago: u64,
    oldest: &'a str,
    newest: &'a str,
    served: Release,
}

impl Problem for WrongRelease<'_> {
    fn kind(&self) -> Kind {
        Kind::WrongRelease
    }

    fn message(&self) -> String {
        let WrongRelease { who, oldest, newest, served, .. } = *self;
        let age = millis(self.ms_ago);
        let spoken = if oldest == newest { oldest.into() } else { format!("{oldest} to {newest}") };
        format!(
            "{who} was turned away {age} ago: it spoke the protocol of Android {spoken}, and this \
             daemon speaks Android {served}'s. Change the client (ApiLevel in gbinder.conf, or its \
             libbinder) or the daemon"
        )
    }

    fn fix(&self) -> Option<Fix> {
        let newest = self.newest;
        let advice = match self.oldest == newest {
            true => format!("restart servicemanager with --android {newest}"),
            false => format!(
                "restart servicemanager with the client's release, as in --android {newest}"
            ),
        };
        // On a device the daemon speaks as the image does, and the client is the one at fault.
        (!cfg!(target_os = "android")).then_some(Fix::Advice(advice))
    }
}

/// `who` describes the caller.
pub fn mismatch(served: Dialect, who: &str, mismatch: &ProtocolMismatch) -> Finding {
    let ProtocolMismatch { oldest, newest, last_ms_ago: ms_ago, .. } = mismatch;
    let ms_ago = *ms_ago;
    match mismatch.partition.as_deref().filter(|&it| it != served.partition.name()) {
        Some(spoken) => {
            Finding::new(WrongPartition { who, ms_ago, spoken, served: served.partition })
        }
        None => Finding::new(WrongRelease { who, ms_ago, oldest, newest, served: served.release }),
    }
}

fn told_by(daemon: &dyn Daemon, told: &ProtocolMismatch) -> Finding {
    let who = Actor::seen(told.pid, told.uid, told.last_ms_ago).describe(Some(daemon));
    mismatch(daemon.dialect(), &who, told)
}

/// Those that were about the name, since it was last added.
pub fn about_the_name(facts: &ServiceFacts) -> Vec<Finding> {
    let Some(daemon) = facts.system.daemon else { return Vec::new() };
    let age = facts.registration().map(|service| service.age_ms);
    let all = facts.system.overview.strangers.iter();
    let about_it = all.filter(|it| it.name.as_deref() == Some(facts.name.as_str()));
    let recent = about_it.filter(|it| age.is_none_or(|age| it.last_ms_ago < age));
    recent.take(SHOWN).map(|it| told_by(daemon, it)).collect()
}

/// One for each process.
pub fn of_all_callers(system: &SystemFacts) -> Vec<Finding> {
    let Some(daemon) = system.daemon else { return Vec::new() };
    let mut seen = BTreeSet::new();
    let firsts = system.overview.strangers.iter().filter(|it| seen.insert(it.pid));
    firsts.map(|it| told_by(daemon, it)).collect()
}
