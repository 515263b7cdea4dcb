//! What follows from a program's next start: the death of the one before, or that a fault did not
//! stop it. Logcat's main buffer has none of init's lines, so a program that exits with a status
//! shows there only by starting again.

use super::clock::Moment;
use super::incident::{Incident, Quote};
use super::meaning::{Logged, Manner, Weight};
use super::processes::{Death, Process, Table};
use std::collections::HashMap;

/// This many restarts in a row are no chance.
const RESTARTS: usize = 5;

/// Whether the last of these moments are at init's pace, which is one start in five seconds.
pub(super) fn are_at_inits_pace(moments: &[Moment]) -> bool {
    let is_restart = |pair: &[Moment]| (4..=6).contains(&pair[1].seconds_since(pair[0]));
    moments.last_chunk::<RESTARTS>().is_some_and(|last| last.windows(2).all(is_restart))
}

pub(super) fn infer(table: &mut Table, incidents: &[Incident]) {
    let has_inits_lines = table.values().any(|it| it.is_reaped);
    let mut by_tag = HashMap::<String, Vec<_>>::new();
    for process in table.values_mut().filter(|it| it.death.is_none() && it.service.is_none()) {
        infer_from_offers(process, incidents);
        if let (Some(tag), Some(heard), Some(error)) =
            (&process.tag, process.heard, &process.last_error)
        {
            let death = replaced(error.clone(), heard.1);
            by_tag.entry(tag.clone()).or_default().push((heard, death, process));
        }
    }
    for mut lives in by_tag.into_values().filter(|_| !has_inits_lines) {
        lives.sort_by_key(|(heard, ..)| *heard);
        let (firsts, lasts): (Vec<_>, Vec<_>) = lives.iter().map(|(heard, ..)| *heard).unzip();
        let are_in_turn = lasts.iter().zip(&firsts[1..]).all(|(last, next)| last < next);
        if are_in_turn && are_at_inits_pace(&firsts) {
            for (_, death, process) in lives {
                process.death.get_or_insert(death);
            }
        }
    }
}

/// Marks the attempts that a process has outlived, and the failures to start a service that init has
/// started since.
pub(super) fn mark_survived(
    table: &Table,
    starts: &HashMap<String, Moment>,
    incidents: &mut [Incident],
) {
    for process in table.values() {
        for &(place, at) in &process.faults {
            let fault = &mut incidents[place];
            let is_attempt = fault.kind.weight() == Weight::Attempt;
            fault.is_survived |= is_attempt && process.has_survived(fault, at);
        }
    }
    let kinds = [Logged::Dropped, Logged::NoProgram, Logged::NoTransition];
    for fault in incidents.iter_mut().filter(|it| kinds.contains(&it.kind)) {
        let is_started = fault.actors().any(|it| starts.get(it) > Some(&fault.streak.last));
        fault.is_survived = is_started;
    }
}

fn replaced(quote: Quote, at: Moment) -> Death {
    Death { manner: Manner::Replaced, detail: String::new(), quote, at }
}

/// A server that has registered nothing exits when it cannot, and the next one tries again.
fn infer_from_offers(process: &mut Process, incidents: &[Incident]) {
    const TRIES: usize = 3;
    let is_offer = |it: &Incident| {
        let kinds = [Logged::NoImplementation, Logged::CannotRegister, Logged::MustBeDeclared];
        kinds.contains(&it.kind) && it.pids.len() >= TRIES
    };
    let offer = process.faults.iter().rfind(|(place, _)| is_offer(&incidents[*place]));
    if let Some(&(place, at)) = offer.filter(|_| !process.has_registered) {
        let Incident { name, first, .. } = &incidents[place];
        process.tag.get_or_insert(format!("the server of {name}"));
        process.death = Some(replaced(first.clone(), at));
    }
}
