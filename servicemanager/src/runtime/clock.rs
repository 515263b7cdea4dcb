//! Time that is cheap enough to read on every call, and good to a few milliseconds.

use nix::time::{clock_gettime, ClockId};
use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

impl Moment {
    pub fn now() -> Moment {
        Moment(read(ClockId::CLOCK_MONOTONIC_COARSE).as_millis() as u64)
    }

    pub fn millis_ago(self) -> u64 {
        Moment::now().0.saturating_sub(self.0)
    }

    pub fn elapsed(self) -> Duration {
        Duration::from_millis(self.millis_ago())
    }
}

/// The clock in which `/proc` gives a process's start time.
pub fn since_boot() -> Duration {
    read(ClockId::CLOCK_BOOTTIME)
}

fn read(clock: ClockId) -> Duration {
    clock_gettime(clock).map(Duration::from).unwrap_or_default()
}
