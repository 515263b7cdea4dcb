//! How much time has passed between two lines of a log.
//!
//! The kernel's clock only counts up. The time of day is set during a boot, and logcat may then go on
//! to mix lines from before and after that, since it converts the kernel's times only once. Logcat also
//! keeps crashes for days. So a long step is counted as a jump, of which we do not know the length.

/// A longer step of the time of day is a jump.
const LONGEST_STEP: u64 = 300;
/// Logcat's buffers are merged only roughly, so the time may go back this far.
const DISORDER: u64 = 60;
const MAX_SETTINGS: usize = 4;
/// For a log that has no times.
const LINES_IN_A_SECOND: u64 = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clock {
    #[default]
    TimeOfDay,
    Kernel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub clock: Clock,
    pub seconds: u64,
}

impl Stamp {
    pub fn is_kernels(self) -> bool {
        self.clock == Clock::Kernel
    }
}

/// Where a line stands among those of its clock. Moments of different timelines cannot be compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    line: u64,
    seconds: u64,
    jumps: u64,
    is_timed: bool,
}

impl Moment {
    /// Without the jumps. It is 0 if `earlier` is later.
    pub fn seconds_since(self, earlier: Moment) -> u64 {
        match self.is_timed {
            true => self.seconds.saturating_sub(earlier.seconds),
            false => self.line.saturating_sub(earlier.line) / LINES_IN_A_SECOND,
        }
    }

    pub fn jumps_since(self, earlier: Moment) -> u64 {
        self.jumps.saturating_sub(earlier.jumps)
    }

    /// One jump may be the clock being set. Two are real time.
    pub fn is_within(self, seconds: u64, of_earlier: Moment) -> bool {
        self.seconds_since(of_earlier) <= seconds && self.jumps_since(of_earlier) < 2
    }

    /// With no times, each line counts as a second of its own.
    pub fn is_in_the_second_of(self, other: Moment) -> bool {
        self.is_timed && self.seconds == other.seconds && self.jumps == other.jumps
    }
}

#[derive(Debug, Default)]
pub struct Timeline {
    pub now: Moment,
    stamps: u64,
    /// For each setting of the time of day, what must be added to a stamp to give `now`.
    offsets: Vec<i128>,
    /// The kernel's last stamps, the newest first.
    kernel_stamps: Option<[u64; 3]>,
}

impl Timeline {
    pub fn advance(&mut self, stamp: Option<Stamp>) {
        self.now.line += 1;
        match stamp {
            Some(Stamp { clock: Clock::TimeOfDay, seconds }) => self.follow_the_day(seconds),
            Some(Stamp { clock: Clock::Kernel, seconds }) => self.follow_the_kernel(seconds),
            None => {}
        }
        self.stamps += u64::from(stamp.is_some());
        // In a log with no times, a few messages begin with one.
        self.now.is_timed = self.kernel_stamps.is_some() || self.stamps * 10 > self.now.line;
    }

    /// The seconds since the kernel started, if this is its clock.
    pub fn uptime(&self) -> Option<u64> {
        self.kernel_stamps.map(|_| self.now.seconds)
    }

    fn follow_the_day(&mut self, stamp: u64) {
        let now = i128::from(self.now.seconds);
        let steps = self.offsets.iter().map(|offset| i128::from(stamp) + offset - now);
        let is_likely = |step: &i128| (-i128::from(DISORDER)..=LONGEST_STEP.into()).contains(step);
        if let Some(step) = steps.filter(is_likely).min_by_key(|step| step.abs()) {
            self.now.seconds = u64::try_from(now + step).unwrap_or(0);
            return;
        }
        self.now.jumps += u64::from(!self.offsets.is_empty());
        self.offsets.insert(0, now - i128::from(stamp));
        self.offsets.truncate(MAX_SETTINGS);
    }

    /// A flipped bit in pstore spoils one stamp, so the middle one of the last three is taken.
    fn follow_the_kernel(&mut self, stamp: u64) {
        let [last, second_last, _] = self.kernel_stamps.unwrap_or([stamp; 3]);
        let mut stamps = [stamp, last, second_last];
        self.kernel_stamps = Some(stamps);
        stamps.sort_unstable();
        self.now.seconds = self.now.seconds.max(stamps[1]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(clock: Clock, stamps: &[u64]) -> (u64, u64) {
        let mut timeline = Timeline::default();
        stamps.iter().for_each(|&seconds| timeline.advance(Some(Stamp { clock, seconds })));
        (timeline.now.seconds, timeline.now.jumps)
    }

    #[test]
    fn time_passes_but_not_when_the_clock_is_set() {
        assert_eq!(after(Clock::TimeOfDay, &[1, 3, 90_000, 90_004]), (6, 1));
        assert_eq!(after(Clock::TimeOfDay, &[90_000, 90_002, 1, 5]), (6, 1));
    }

    #[test]
    fn lines_that_are_out_of_order_keep_their_own_times() {
        assert_eq!(after(Clock::TimeOfDay, &[10, 40, 10, 14]), (4, 0));
    }

    #[test]
    fn two_settings_in_turn_pass_the_time_once() {
        assert_eq!(after(Clock::TimeOfDay, &[10, 900, 11, 901, 12, 902, 13, 903]), (3, 1));
    }

    #[test]
    fn lines_stand_for_time_if_few_have_one() {
        let mut timeline = Timeline::default();
        timeline.advance(Some(Stamp { clock: Clock::TimeOfDay, seconds: 9 }));
        (0..3 * LINES_IN_A_SECOND).for_each(|_| timeline.advance(None));
        assert_eq!(timeline.now.seconds_since(Moment::default()), 3);
    }

    #[test]
    fn a_spoilt_stamp_of_the_kernel_is_left_out() {
        assert_eq!(after(Clock::Kernel, &[10, 11, 811, 12, 2, 13, 13]), (13, 0));
    }
}
