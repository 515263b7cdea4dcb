//! A thread's ioctls repeat themselves, so all that the next one is likely to read is read in one go.

use super::call::Call;
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

/// The argument, the commands, a parcel and its offsets.
pub const MOST_RANGES: usize = 4;
/// Of one range. A longer read costs more than the call that makes it.
const ROOM: usize = 1024;
/// Read past what was asked for, since the next may be longer.
const SLACK: u64 = 96;
const SMALLEST_PAGE: u64 = 4096;
const MOST_HABITS: usize = 4096;

/// Addresses and lengths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Ranges {
    list: [(u64, usize); MOST_RANGES],
    count: usize,
}

impl Ranges {
    fn all(&self) -> &[(u64, usize)] {
        &self.list[..self.count]
    }

    /// Each range costs the kernel a walk of the page tables, so those in one page become one.
    fn add(&mut self, start: u64, length: usize) {
        let Some(end) = start.checked_add(length as u64) else { return };
        let Some(page_end) = end.checked_next_multiple_of(SMALLEST_PAGE) else { return };
        let end = page_end.min(end.saturating_add(SLACK));
        for range in &mut self.list[..self.count] {
            let first = range.0.min(start);
            let last = end.max(range.0 + range.1 as u64);
            if range.0 / SMALLEST_PAGE == start / SMALLEST_PAGE && last - first <= ROOM as u64 {
                *range = (first, (last - first) as usize);
                return;
            }
        }
        if length > 0 && end - start <= ROOM as u64 && self.count < MOST_RANGES {
            self.list[self.count] = (start, (end - start) as usize);
            self.count += 1;
        }
    }
}

/// A server waits and replies by turns, so what it reads follows from what it read last.
#[derive(Debug, Default)]
struct Habit {
    last_count: usize,
    after: [Ranges; MOST_RANGES + 1],
}

#[derive(Debug)]
pub struct Prefetch {
    /// By thread, and by where its argument is.
    habits: FxHashMap<(Pid, u64), Habit>,
    bytes: Box<[[u8; ROOM]; MOST_RANGES]>,
    fetched: Ranges,
    wanted: Ranges,
}

impl Default for Prefetch {
    fn default() -> Prefetch {
        let none = Ranges::default();
        Prefetch {
            habits: FxHashMap::default(),
            bytes: Box::new([[0; ROOM]; MOST_RANGES]),
            fetched: none,
            wanted: none,
        }
    }
}

impl Prefetch {
    pub fn begin(&mut self, call: &Call) {
        let habit = self.habits.get(&(call.trap.tid, call.trap.args[2]));
        self.fetched = habit.map(|it| it.after[it.last_count]).unwrap_or_default();
        self.fetched.count = call.read_ranges(self.fetched.all(), &mut self.bytes);
        self.wanted.count = 0;
    }

    /// False if that was not fetched.
    pub fn serve(&mut self, address: u64, into: &mut [u8]) -> bool {
        self.wanted.add(address, into.len());
        for (&(start, length), bytes) in self.fetched.all().iter().zip(self.bytes.iter()) {
            let from = address
                .checked_sub(start)
                .and_then(|offset| bytes[..length].get(offset as usize..));
            if let Some(found) = from.and_then(|it| it.get(..into.len())) {
                into.copy_from_slice(found);
                return true;
            }
        }
        false
    }

    /// What was fetched must not outlive the call, nor a write to the thread's memory.
    pub fn forget(&mut self) {
        self.fetched.count = 0;
    }

    pub fn end(&mut self, call: &Call) {
        self.forget();
        if self.habits.len() == MOST_HABITS {
            self.habits.clear();
        }
        let habit = self.habits.entry((call.trap.tid, call.trap.args[2])).or_default();
        habit.after[habit.last_count] = self.wanted;
        habit.last_count = self.wanted.count;
    }
}
