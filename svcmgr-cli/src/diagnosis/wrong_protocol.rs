//! Callers that spoke another release's protocol, or another partition's.

use crate::chain::{Cause, Finding, SHOWN};
use crate::evidence::ServiceEvidence;
use crate::terminal::words::millis;
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::report::ProtocolMismatch;

pub fn mismatches(evidence: &ServiceEvidence) -> Vec<Finding> {
    let system = evidence.system;
    let Some(manager) = system.manager else { return Vec::new() };
    let since_added = evidence.known.service.as_ref().map_or(u64::MAX, |service| service.age_ms);
    let is_relevant = |mismatch: &&ProtocolMismatch| {
        mismatch.last_ms_ago < since_added && mismatch.name.as_deref() == Some(evidence.name)
    };
    let mismatches = system.overview.strangers.iter().filter(is_relevant).take(SHOWN);
    let describe = |it: &ProtocolMismatch| {
        let who = system.who(it.pid, it.uid, None, Some(it.last_ms_ago));
        wrong_protocol(manager.dialect(), &who, it)
    };
    mismatches.map(describe).collect()
}

pub fn wrong_protocol(served: Dialect, who: &str, mismatch: &ProtocolMismatch) -> Finding {
    let ProtocolMismatch { oldest, newest, .. } = mismatch;
    let age = millis(mismatch.last_ms_ago);
    let own = served.partition.name();
    if let Some(partition) = mismatch.partition.as_deref().filter(|&theirs| theirs != own) {
        let text = format!(
            "{who} was turned away {age} ago: its libbinder is the {partition} partition's, and this \
             daemon is the {own} partition's"
        );
        let fix = match partition {
            _ if partition == Partition::Vendor.name() => {
                "have it open the device of: servicemanager --vendor /dev/vndbinder"
            }
            _ if partition == Partition::Recovery.name() => {
                "have it open the device of: servicemanager --recovery"
            }
            _ => "have it open the device of: servicemanager /dev/binder",
        };
        return Finding::new(Cause::WrongFormat, text).with_fix(fix.to_owned());
    }
    let spoken = if oldest == newest { oldest.clone() } else { format!("{oldest} to {newest}") };
    let text = format!(
        "{who} was turned away {age} ago: it spoke the protocol of Android {spoken}, and this daemon speaks \
         Android {}'s. Change the client (ApiLevel in gbinder.conf, or its libbinder) or the daemon",
        served.release
    );
    let fix = match oldest == newest {
        true => format!("restart servicemanager with --android {oldest}"),
        false => {
            format!("restart servicemanager with the client's release, as in --android {newest}")
        }
    };
    // On a device the daemon speaks as the image does, and the client is the one at fault.
    let fix = Some(fix).filter(|_| !cfg!(target_os = "android"));
    Finding::new(Cause::WrongFormat, text).with_fix(fix)
}
