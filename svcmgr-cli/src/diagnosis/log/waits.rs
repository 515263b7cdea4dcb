//! How the waiting for each name stood when a boot's log ended.

use super::clock::Moment;
use super::incident::{Incident, Quote, LONGEST_PAUSE};
use super::meaning::{Author, Logged, Weight};
use std::collections::BTreeMap;

/// A boot has many shorter waits.
pub(super) const LONG_WAIT: u64 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Waiting {
    /// The service came, or the clients went on without it. libbinder does not always say which.
    Over,
    /// It had only just begun.
    Begun,
    Blocked,
}

#[derive(Debug)]
pub struct Wait {
    pub first: Quote,
    pub count: u64,
    pub state: Waiting,
    /// In how many seconds it was logged since it last began.
    pub seconds: u64,
    /// Whether the last word about the name is that it has come.
    pub(super) has_come: bool,
}

pub(super) fn at_the_end(incidents: &[Incident], end: Moment) -> BTreeMap<String, Wait> {
    let mut by_name = BTreeMap::<&str, Vec<&Incident>>::new();
    incidents.iter().for_each(|it| by_name.entry(&it.name).or_default().push(it));
    let judged = |(name, incidents): (&str, Vec<_>)| Some((name.into(), judge(&incidents, end)?));
    by_name.into_iter().filter_map(judged).collect()
}

fn judge(incidents: &[&Incident], end: Moment) -> Option<Wait> {
    /// Init reports a start as done when it has forked, so a client's longer wait outweighs that.
    const WAIT_FOR_A_START: u64 = 2;
    let waits = || incidents.iter().filter(|it| it.kind.weight() == Weight::Wait);
    let last = waits().map(|it| it.streak.last).max()?;
    let follows = |kind| incidents.iter().any(|it| it.kind == kind && it.streak.last > last);
    let goes_on = |it: &&&Incident| end.is_within(LONGEST_PAUSE - 1, it.streak.last);
    let seconds = waits().filter(goes_on).map(|it| seconds_blocked(it)).max();
    let was_started = follows(Logged::StartedOnDemand) && seconds <= Some(WAIT_FOR_A_START);
    let has_come = follows(Logged::Arrived) || follows(Logged::Registered) || was_started;
    let count = waits().map(|it| it.count).max()?;
    // Such a log cannot show a long wait, but it can show many.
    let is_short_log = end.is_within(LONG_WAIT - 1, Moment::default());
    let state = match seconds.filter(|_| !has_come) {
        None => Waiting::Over,
        Some(LONG_WAIT..) => Waiting::Blocked,
        Some(_) if is_short_log && count >= LONG_WAIT => Waiting::Blocked,
        Some(_) => Waiting::Begun,
    };
    let first = waits().next()?.first.clone();
    Some(Wait { first, count, state, seconds: seconds.unwrap_or(0), has_come })
}

/// A manager and init also hear of clients that only poll now and then. One that is blocked asks
/// every second.
fn seconds_blocked(incident: &Incident) -> u64 {
    let streak = incident.streak;
    let is_clients_word = incident.kind.author() == Author::Actor;
    let is_steady = streak.last.seconds_since(streak.since) < 2 * streak.seconds;
    if is_clients_word || is_steady {
        streak.seconds
    } else {
        1
    }
}
