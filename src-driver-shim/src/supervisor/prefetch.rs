//! A thread's next ioctl is mostly like its last, so all that the last one read is read in one go.

use super::call::Call;
use nix::unistd::Pid;
use rustc_hash::FxHashMap;

/// The argument, the commands, a parcel and its offsets.
pub const MOST_RANGES: usize = 4;
/// Of one range. A longer read costs more than the call that makes it.
const ROOM: usize = 512;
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
}

#[derive(Debug)]
pub struct Prefetch {
    /// By thread, and by where its argument is: a server waits in one place and replies in another.
    habits: FxHashMap<(Pid, u64), Ranges>,
    bytes: Box<[[u8; ROOM]; MOST_RANGES]>,
    fetched: Ranges,
    wanted: Ranges,
    has_missed: bool,
}

impl Default for Prefetch {
    fn default() -> Prefetch {
        let none = Ranges::default();
        Prefetch {
            habits: FxHashMap::default(),
            bytes: Box::new([[0; ROOM]; MOST_RANGES]),
            fetched: none,
            wanted: none,
            has_missed: false,
        }
    }
}

impl Prefetch {
    pub fn begin(&mut self, call: &Call) {
        self.fetched =
            self.habits.get(&(call.trap.tid, call.trap.args[2])).copied().unwrap_or_default();
        self.fetched.count = call.read_ranges(self.fetched.all(), &mut self.bytes);
        self.wanted.count = 0;
        self.has_missed = false;
    }

    /// False if that was not fetched.
    pub fn serve(&mut self, address: u64, into: &mut [u8]) -> bool {
        if into.len() <= ROOM && self.wanted.count < MOST_RANGES {
            // The next may be longer, and the rest of the page is as readable as its start.
            let in_page = (SMALLEST_PAGE - address % SMALLEST_PAGE) as usize;
            self.wanted.list[self.wanted.count] = (address, into.len().max(in_page.min(ROOM / 2)));
            self.wanted.count += 1;
        }
        for (&(start, length), bytes) in self.fetched.all().iter().zip(self.bytes.iter()) {
            let from = address
                .checked_sub(start)
                .and_then(|offset| bytes[..length].get(offset as usize..));
            if let Some(found) = from.and_then(|it| it.get(..into.len())) {
                into.copy_from_slice(found);
                return true;
            }
        }
        self.has_missed = true;
        false
    }

    /// What was fetched must not outlive the call, nor a write to the thread's memory.
    pub fn forget(&mut self) {
        self.fetched.count = 0;
    }

    pub fn end(&mut self, call: &Call) {
        self.forget();
        if self.has_missed {
            if self.habits.len() == MOST_HABITS {
                self.habits.clear();
            }
            self.habits.insert((call.trap.tid, call.trap.args[2]), self.wanted);
        }
    }
}
