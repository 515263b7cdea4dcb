//! What stands before a line's message: its time, and its writer's pid.

/// A log may mix logcat's time of day with the kernel's time since boot.
#[derive(Clone, Copy, Debug)]
enum Clock {
    TimeOfDay,
    SinceBoot,
}

/// Where a line stands in the log.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    /// Among the lines of all files.
    pub order: u64,
    /// The seconds that had passed by each clock.
    passed: [u64; 2],
}

impl Moment {
    /// For how many seconds the log went on from `earlier`.
    pub fn seconds_since(self, earlier: Moment) -> u64 {
        (self.passed[0] - earlier.passed[0]).max(self.passed[1] - earlier.passed[1])
    }
}

#[derive(Debug, Default)]
pub struct Timeline {
    pub now: Moment,
    readings: [Option<u64>; 2],
}

impl Timeline {
    pub fn advance(&mut self, line: &[u8]) {
        /// A longer step is the clock being set, and a step back is a new boot or a new section.
        const LONGEST_STEP: u64 = 3600;
        /// Logcat's buffers are merged only roughly.
        const DISORDER: u64 = 2;
        self.now.order += 1;
        let Some((clock, seconds)) = stamp(line) else { return };
        let reading = &mut self.readings[clock as usize];
        match reading.map(|last| (seconds.saturating_sub(last), last.saturating_sub(seconds))) {
            Some((_, 1..=DISORDER)) => return,
            Some((step @ ..=LONGEST_STEP, _)) => self.now.passed[clock as usize] += step,
            _ => {}
        }
        *reading = Some(seconds);
    }
}

fn number(digits: &[u8]) -> Option<u64> {
    let digit = |byte: u8| char::from(byte).to_digit(10).map(u64::from);
    let add = |sum: u64, &byte: &u8| sum.checked_mul(10)?.checked_add(digit(byte)?);
    digits.first().and(digits.iter().try_fold(0, add))
}

/// The first time in the line's start: `03:04:05.678`, or `12.345678` in brackets or alone.
fn stamp(line: &[u8]) -> Option<(Clock, u64)> {
    const WITHIN: usize = 40;
    let start = &line[..line.len().min(WITHIN)];
    let dot = memchr::memchr(b'.', start)?;
    number(line.get(dot + 1..dot + 4)?)?;
    match start[..dot] {
        [.., h1, h2, b':', m1, m2, b':', s1, s2] => {
            let minutes = number(&[h1, h2])? * 60 + number(&[m1, m2])?;
            Some((Clock::TimeOfDay, minutes * 60 + number(&[s1, s2])?))
        }
        _ => {
            let digits = start[..dot].rsplit(|byte| b"[ ".contains(byte)).next()?;
            Some((Clock::SinceBoot, number(digits)?))
        }
    }
}

fn is_level(word: &str) -> bool {
    matches!(word, "V" | "D" | "I" | "W" | "E" | "F" | "A")
}

/// The pid of a line in one of logcat's formats, and so whether it is in one.
pub fn logcat_pid(line: &str) -> Option<i32> {
    const WORDS_BEFORE_LEVEL: usize = 7;
    let mut before = ["", ""];
    for word in line.split_ascii_whitespace().take(WORDS_BEFORE_LEVEL) {
        let is_tag = word.split_once('/').is_some_and(|(level, _)| is_level(level));
        let [second_last, last] = before;
        // threadtime has `PID TID W`, long has `PID: TID W/Tag`, and Android Studio `PID-TID`.
        let pair = match word.split_once('-') {
            Some(pair) if last.contains(':') => Some(pair),
            _ if is_level(word) || is_tag => last
                .split_once(':')
                .filter(|it| !it.0.is_empty() && !it.1.is_empty())
                .or(Some((second_last, last))),
            _ => None,
        };
        let is_thread =
            |text: &str| text.split('/').next().is_some_and(|it| it.parse::<i32>().is_ok());
        let pid = pair
            .filter(|it| is_thread(it.1))
            .and_then(|it| it.0.trim_end_matches(':').parse().ok());
        if pid.is_some() {
            return pid;
        }
        if is_tag {
            // brief and time have `W/Tag( PID):`.
            let (head, _) = line.split_once("):")?;
            return head.rsplit(['(', ' ', ':']).next()?.parse().ok();
        }
        before = [last, word];
    }
    None
}

/// Whether only Android would write such a line.
pub fn is_androids(line: &str) -> bool {
    const MARKS: [&str; 12] = [
        "--------- beginning of",
        "== dumpstate",
        "androidboot.",
        "init: init first stage",
        "init: init second stage",
        "init: processing action",
        "init: Parsing file",
        "init: Command '",
        "ueventd: ",
        "healthd: ",
        "serving Android",
        "VIRTUAL_DEVICE_",
    ];
    logcat_pid(line).is_some() || MARKS.iter().any(|mark| line.contains(mark))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_of_logcat_gives_its_pid() {
        for line in [
            "01-02 03:04:05.100   700   701 W Tag: text",
            "2026-01-02 03:04:05.100 +0000  1000   700   701 W Tag: text",
            "01-02 03:04:05.100 W/Tag     (  700): text (1): x",
            "W/Tag(700): text",
            "[ 01-02 03:04:05.100   700:  701 W/Tag ]",
            "2026-01-02 03:04:05.100   700-701   Tag   name   W  text",
            "2026-01-02 03:04:05.100 700-701/? W/Tag: text",
            "     12.345   700   701 W Tag: text",
        ] {
            assert_eq!(logcat_pid(line), Some(700), "{line}");
        }
        for line in ["[   1.000000] usb 1-1: new device", "Jan  2 03:04:05 host kernel: I/O error"]
        {
            assert_eq!(logcat_pid(line), None, "{line}");
        }
    }

    #[test]
    fn time_passes_but_not_when_the_clock_is_set() {
        let mut timeline = Timeline::default();
        let start = timeline.now;
        for line in
            ["01-01 00:00:01.000", "01-01 00:00:03.000", "05-06 17:00:00.000", "05-06 17:00:04.000"]
        {
            timeline.advance(line.as_bytes());
        }
        assert_eq!(timeline.now.seconds_since(start), 6);
        timeline.advance(b"<6>[    2.000000] a");
        timeline.advance(b"<6>[   11.000000][  T1] b");
        assert_eq!(timeline.now.seconds_since(start), 9);
    }
}
