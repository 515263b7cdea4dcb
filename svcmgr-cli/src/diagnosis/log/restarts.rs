//! Deaths that no line tells of. Logcat's main buffer has none of init's lines, so a program that
//! exits with a status shows there only by starting again.

use super::clock::Moment;
use super::incident::{Incident, Quote};
use super::meaning::{Logged, Manner};
use super::processes::{Death, Key, Process};
use std::collections::HashMap;

/// This many restarts in a row are no chance.
const RESTARTS: usize = 5;

/// Whether the last of these moments are at init's pace, which is one start in five seconds.
pub(super) fn are_at_inits_pace(moments: &[Moment]) -> bool {
    let is_restart = |pair: &[Moment]| (4..=6).contains(&pair[1].seconds_since(pair[0]));
    moments.last_chunk::<RESTARTS>().is_some_and(|last| last.windows(2).all(is_restart))
}

pub(super) fn infer(table: &mut HashMap<Key, Process>, incidents: &[Incident]) {
    let mut by_tag = HashMap::<String, Vec<&mut Process>>::new();
    for process in table.values_mut().filter(|it| it.death.is_none() && it.service.is_none()) {
        infer_from_offers(process, incidents);
        if let (Some(tag), Some(_)) = (&process.tag, &process.last_error) {
            by_tag.entry(tag.clone()).or_default().push(process);
        }
    }
    for mut processes in by_tag.into_values() {
        processes.sort_by_key(|it| it.last_heard);
        if are_at_inits_pace(&Vec::from_iter(processes.iter().map(|it| it.last_heard))) {
            processes.into_iter().for_each(infer_from_its_error);
        }
    }
}

fn replaced(quote: Quote, at: Moment) -> Death {
    Death { manner: Manner::Replaced, detail: String::new(), quote, at }
}

fn infer_from_its_error(process: &mut Process) {
    let death = process.last_error.clone().map(|error| replaced(error, process.last_heard));
    process.death = process.death.take().or(death);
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
