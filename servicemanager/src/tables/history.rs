//! A bounded memory of what happened to each name, for `svcmgr why`.
//!
//! Each uid has its own shelves, one for each kind of event, and a process that fills its share of
//! a shelf overwrites only its own entries. So a noisy caller cannot flush what others did.

use crate::access::{is_app, Caller, Denied};
use crate::runtime::clock::Moment;
use binder_ipc::answer;
use binder_ipc::report::{Denial, Event, Permission, Record};
use binder_ipc::{Pid, Uid};
use foldhash::quality::RandomState;
use foldhash::HashMap;
use std::cmp::Reverse;
use std::hash::BuildHasher;

const SHELF_SIZE: usize = 128;
const SHARE_PER_PROCESS: usize = 32;
/// A dead process writes no more, so its deaths may have a larger share of a larger shelf.
const DEPARTURES_FACTOR: usize = 8;
/// Counted for apps and for the rest apart. The one heard from least recently makes way.
const MAX_UIDS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Occurrence<'a> {
    pub event: Event,
    pub name: &'a str,
    pub who: &'a Caller,
    pub denial: Option<(Permission, &'a Denied)>,
}

impl Occurrence<'_> {
    pub fn to_record(self) -> Record {
        answer!(Record {
            event: self.event,
            name: self.name.into(),
            pid: self.who.pid.0,
            uid: self.who.uid.0,
            label: self.who.label.as_deref().map(String::from),
            count: 1,
            first_ms_ago: 0,
            last_ms_ago: 0,
            denial: self.denial.map(|(permission, denied)| answer!(Denial {
                permission,
                rule: denied.rule,
                target: denied.target.as_deref().map(String::from),
            })),
        })
    }
}

#[derive(Debug)]
struct Entry {
    event: Event,
    name: String,
    who: Caller,
    denial: Option<(Permission, Denied)>,
    count: u64,
    first: Moment,
    last: Moment,
    serial: u64,
}

fn sort_newest_first(entries: &mut [&Entry]) {
    entries.sort_unstable_by_key(|entry| Reverse(entry.serial));
}

/// One process's entries: a ring, and beside it their hashes, which are quick to search.
#[derive(Debug, Default)]
struct Share {
    keys: Vec<u64>,
    entries: Vec<Entry>,
    oldest: usize,
    last_used: u64,
}

#[derive(Debug, Default)]
struct Shelf {
    shares: Vec<(Pid, Share)>,
    size: usize,
}

impl Shelf {
    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.shares.iter().flat_map(|(_, share)| &share.entries)
    }

    fn share_of(&mut self, pid: Pid) -> &mut Share {
        let known = self.shares.iter().position(|(owner, _)| *owner == pid);
        let index = known.unwrap_or(self.shares.len());
        if known.is_none() {
            self.shares.push((pid, Share::default()));
        }
        &mut self.shares[index].1
    }

    fn drop_stalest_share(&mut self) {
        let stalest = (0..self.shares.len()).min_by_key(|&at| self.shares[at].1.last_used);
        if let Some(index) = stalest {
            let (_, share) = self.shares.swap_remove(index);
            self.size -= share.keys.len();
        }
    }

    fn put(&mut self, what: Occurrence, key: u64, serial: u64, factor: usize) {
        let share = self.share_of(what.who.pid);
        share.last_used = serial;
        let now = Moment::now();
        if let Some(repeat) = share.keys.iter().position(|&known| known == key) {
            let entry = &mut share.entries[repeat];
            entry.count += 1;
            entry.last = now;
            entry.serial = serial;
            return;
        }
        let entry = |mut name: String| {
            name.clear();
            name.push_str(what.name);
            let event = what.event;
            let who = what.who.clone();
            let denial = what.denial.map(|(permission, denied)| (permission, denied.clone()));
            Entry { event, name, who, denial, count: 1, first: now, last: now, serial }
        };
        if share.keys.len() == SHARE_PER_PROCESS * factor {
            // Reusing the old name's memory keeps a stream of misses from allocating.
            let slot = &mut share.entries[share.oldest];
            *slot = entry(std::mem::take(&mut slot.name));
            share.keys[share.oldest] = key;
            share.oldest = (share.oldest + 1) % share.keys.len();
            return;
        }
        if share.entries.is_empty() {
            share.entries.reserve_exact(1);
        }
        share.keys.push(key);
        share.entries.push(entry(String::new()));
        self.size += 1;
        if self.size > SHELF_SIZE * factor {
            self.drop_stalest_share();
        }
    }
}

#[derive(Debug, Default)]
struct Account {
    shelves: [Shelf; 4],
    last_used: u64,
}

#[derive(Debug, Default)]
pub struct History {
    accounts: HashMap<Uid, Account>,
    hasher: RandomState,
    serial: u64,
}

impl History {
    pub fn record(&mut self, what: Occurrence) {
        let uid = what.who.uid;
        if self.accounts.len() >= MAX_UIDS && !self.accounts.contains_key(&uid) {
            self.make_room_for(uid);
        }
        self.serial += 1;
        let account = self.accounts.entry(uid).or_default();
        account.last_used = self.serial;
        let (shelf, factor) = match what.event {
            Event::Added | Event::Replaced => (0, 1),
            Event::Died | Event::Unregistered => (1, DEPARTURES_FACTOR),
            Event::Denied => (2, 1),
            _ => (3, 1),
        };
        let denial =
            what.denial.map(|(permission, denied)| (permission, denied.rule, &denied.target));
        let key = self.hasher.hash_one((what.event, what.name, denial));
        account.shelves[shelf].put(what, key, self.serial, factor);
    }

    fn make_room_for(&mut self, uid: Uid) {
        let peers = self.accounts.iter().filter(|(other, _)| is_app(**other) == is_app(uid));
        if peers.clone().count() < MAX_UIDS {
            return;
        }
        if let Some((&stalest, _)) = peers.min_by_key(|(_, account)| account.last_used) {
            self.accounts.remove(&stalest);
        }
    }

    fn shelves(&self) -> impl Iterator<Item = &Shelf> {
        self.accounts.values().flat_map(|account| &account.shelves)
    }

    /// The name of each record of this kind, with repeats.
    pub fn names(&self, event: Event) -> impl Iterator<Item = &str> {
        let entries = self.shelves().flat_map(Shelf::entries);
        entries.filter(move |entry| entry.event == event).map(|entry| entry.name.as_str())
    }

    /// Newest first, with at most `limit` records of each kind of event from each uid.
    pub fn about(&self, name: &str, limit: usize) -> Vec<Record> {
        let mut found = Vec::new();
        for shelf in self.shelves() {
            let mut entries = Vec::from_iter(shelf.entries().filter(|entry| entry.name == name));
            sort_newest_first(&mut entries);
            entries.truncate(limit);
            found.append(&mut entries);
        }
        sort_newest_first(&mut found);
        let report = |entry: &Entry| {
            let denial = entry.denial.as_ref().map(|(permission, denied)| (*permission, denied));
            let occurrence = Occurrence { event: entry.event, name, who: &entry.who, denial };
            let mut record = occurrence.to_record();
            record.count = entry.count;
            record.first_ms_ago = entry.first.millis_ago();
            record.last_ms_ago = entry.last.millis_ago();
            record
        };
        found.into_iter().map(report).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn miss(history: &mut History, pid: i32, uid: u32, name: &str) {
        let who = &Caller { pid: Pid(pid), uid: Uid(uid), label: None };
        history.record(Occurrence { event: Event::Missed, name, who, denial: None });
    }

    #[test]
    fn floods_stay_bounded_and_flush_nobody_else() {
        let mut history = History::default();
        miss(&mut history, 1, 1000, "wanted");
        miss(&mut history, 1, 1000, "wanted");
        for n in 0..5000 {
            miss(&mut history, 2, 1000, &format!("one process {n}"));
            miss(&mut history, n, 2000, "many processes");
            miss(&mut history, n, 20_000 + n as u32, "many apps");
        }
        let counts: Vec<_> = history.about("wanted", 9).iter().map(|r| (r.pid, r.count)).collect();
        assert_eq!(counts, [(1, 2)]);
        assert_eq!(history.about("one process 4999", 9).len(), 1);
        assert_eq!(history.about("one process 4900", 9).len(), 0);
        assert_eq!(history.about("many processes", 5000).len(), SHELF_SIZE);
        assert_eq!(history.about("many apps", 9).len(), MAX_UIDS);
    }
}
