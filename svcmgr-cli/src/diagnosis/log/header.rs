//! What stands before a line's message, in the formats of logcat, the kernel and the journal.

use super::clock::{Clock, Stamp};
use nix::unistd::Pid;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Bare,
    /// The kernel's, or the journal's.
    Stamped,
    Logcat,
    /// Of `logcat -v long`, whose message is on the lines that follow.
    LongHeading,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Header {
    pub format: Format,
    pub stamp: Option<Stamp>,
    pub writer: Option<Pid>,
    /// Also if the kernel's line does not show its level.
    pub is_error: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Line<'a> {
    pub header: Header,
    pub tag: &'a str,
    pub message: &'a str,
}

impl<'a> Line<'a> {
    pub fn parse(text: &'a str) -> Line<'a> {
        let text = text.trim_ascii();
        of_logcat(text)
            .or_else(|| of_the_kernel(text))
            .or_else(|| of_the_journal(text))
            .unwrap_or_else(|| tagged(Header::default(), text))
    }
}

/// Logcat gives the kernel's own lines the pid 0.
pub fn pid(digits: &str) -> Option<Pid> {
    let pid = i32::try_from(number(digits.trim_ascii())?).ok()?;
    (pid > 0).then(|| Pid::from_raw(pid))
}

fn number(digits: &str) -> Option<u64> {
    const MAX_DIGITS: usize = 18;
    let add = |sum: u64, byte: u8| byte.is_ascii_digit().then(|| sum * 10 + u64::from(byte - b'0'));
    (1..=MAX_DIGITS).contains(&digits.len()).then(|| digits.bytes().try_fold(0, add))?
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_ascii_start();
    text.split_at(text.bytes().position(|byte| byte == b' ').unwrap_or(text.len()))
}

fn tagged(header: Header, text: &str) -> Line<'_> {
    let (word, rest) = first_word(text);
    match word.strip_suffix(':') {
        Some(tag) => Line { header, tag, message: rest.trim_ascii_start() },
        None => Line { header, tag: "", message: text.trim_ascii_start() },
    }
}

/// `12.345678`, and whatever follows.
fn whole_seconds(text: &str) -> Option<u64> {
    let (whole, fraction) = text.split_once('.')?;
    number(fraction.get(..3)?).and(number(whole))
}

/// `03:04:05`, and whatever follows.
fn time_of_day(word: &str) -> Option<u64> {
    let [_, _, b':', _, _, b':', _, _, ..] = word.as_bytes() else { return None };
    let field = |start: usize| number(word.get(start..start + 2)?);
    Some((field(0)? * 60 + field(3)?) * 60 + field(6)?)
}

/// `2026-01-02`, `01-02` or `2`, as a number that grows by one in a day.
fn day(word: &str) -> u64 {
    let field = |from_end: usize| {
        let start = word.len().saturating_sub(from_end + 2);
        number(word.get(start..word.len().checked_sub(from_end)?)?)
    };
    field(3).unwrap_or(0) * 31 + field(0).unwrap_or(0)
}

/// The date and time among the first words, and the text after them.
fn take_time(text: &str) -> Option<(Stamp, &str)> {
    const MAX_WORDS: usize = 4;
    const DAY: u64 = 24 * 3600;
    let stamp = |seconds| Stamp { clock: Clock::TimeOfDay, seconds };
    let (mut before, mut rest) = ("", text);
    for _ in 0..MAX_WORDS {
        let word;
        (word, rest) = first_word(rest);
        let (date, time) = match word.as_bytes().get("2026-01-02".len()) {
            Some(b'T') => word.split_once('T')?,
            _ => (before, word),
        };
        if let Some(seconds) = time_of_day(time) {
            return Some((stamp(day(date) * DAY + seconds), rest));
        }
        before = word;
    }
    let (word, rest) = first_word(text);
    Some((stamp(whole_seconds(word)?), rest))
}

fn is_level(letter: u8) -> bool {
    matches!(letter, b'V' | b'D' | b'I' | b'W' | b'E' | b'F' | b'A')
}

fn logcat_header(level: &str, writer: Option<Pid>) -> Header {
    let is_error = level.starts_with(['E', 'F', 'A']);
    Header { format: Format::Logcat, stamp: None, writer, is_error }
}

fn of_logcat(text: &str) -> Option<Line<'_>> {
    if let [level, b'/' | b'(', ..] = *text.as_bytes() {
        return is_level(level).then(|| from_the_level(text, None))?;
    }
    let heading = text.strip_prefix("[ ").and_then(|text| text.strip_suffix(" ]"));
    if heading.is_none() && text.starts_with(['[', '<']) {
        return None;
    }
    let (stamp, rest) = take_time(heading.unwrap_or(text))?;
    let mut line = after_the_time(rest)?;
    line.header.stamp = Some(stamp);
    if heading.is_some() {
        line.header.format = Format::LongHeading;
    }
    Some(line)
}

/// A zone and a uid may come first. Then threadtime has `PID TID W Tag:`, long has `PID: TID W/Tag`,
/// and Android Studio has `PID-TID/app W/Tag:` or `PID-TID Tag app W`.
fn after_the_time(text: &str) -> Option<Line<'_>> {
    const MAX_WORDS: usize = 6;
    let (mut before, mut rest) = (["", "", ""], text);
    for _ in 0..MAX_WORDS {
        let (word, after) = first_word(rest);
        let [third_last, second_last, last] = before;
        match *word.as_bytes() {
            [level] if is_level(level) && number(second_last).and(number(last)).is_some() => {
                let (tag, message) = split_at_the_tag(after)?;
                return Some(Line { header: logcat_header(word, pid(second_last)), tag, message });
            }
            [level] if is_level(level) => {
                let header = logcat_header(word, Some(pid(third_last.split_once('-')?.0)?));
                return Some(Line { header, tag: second_last, message: after.trim_ascii() });
            }
            [level, b'/', ..] if is_level(level) => {
                let joined = last.rsplit(['-', ':']).nth(1).and_then(pid);
                let apart =
                    second_last.strip_suffix(':').and_then(|it| pid(it.rsplit(':').next()?));
                return from_the_level(rest.trim_ascii_start(), joined.or(apart));
            }
            // This is the end of the journal's header, or the time of a second header.
            _ if word.ends_with("]:") || word == "kernel:" || time_of_day(word).is_some() => break,
            _ => (before, rest) = ([second_last, last, word], after),
        }
    }
    None
}

fn split_at_the_tag(text: &str) -> Option<(&str, &str)> {
    let bytes = text.as_bytes();
    let mut colons = memchr::memchr_iter(b':', bytes);
    let end = colons.find(|&colon| matches!(bytes.get(colon + 1), Some(b' ') | None))?;
    Some((text[..end].trim_ascii(), text[end + 1..].trim_ascii_start()))
}

/// brief and time have `W/Tag( PID):`, tag has `W/Tag:`, thread has `W( PID: TID)`, and process has
/// `W( PID)` with `(Tag)` at the end. A uid may stand before the pid.
fn from_the_level(text: &str, writer: Option<Pid>) -> Option<Line<'_>> {
    let (level, rest) = text.split_at_checked(2)?;
    let line = |writer, tag, message| Line { header: logcat_header(level, writer), tag, message };
    if level.ends_with('(') {
        let (ids, message) = rest.split_once(')')?;
        let mut ids = ids.rsplit(':');
        let last = ids.next().filter(|it| number(it.trim_ascii()).is_some())?;
        return Some(match message.strip_suffix(')').and_then(|it| it.rsplit_once("  (")) {
            Some((message, tag)) => line(pid(last), tag, message.trim_ascii()),
            None => line(pid(ids.next().unwrap_or(last)), "", message.trim_ascii()),
        });
    }
    let with_pid = rest.split_once("):").and_then(|(head, message)| {
        let (tag, ids) = head.rsplit_once('(').filter(|(tag, _)| !tag.contains(": "))?;
        Some(line(pid(ids.rsplit(':').next()?), tag.trim_ascii(), message.trim_ascii()))
    });
    let (tag, message) = split_at_the_tag(rest).unwrap_or((rest.trim_ascii(), ""));
    // The kernel's `I/O error` is no such line.
    let is_likely = writer.is_some() || !tag.contains(' ');
    with_pid.or(is_likely.then(|| line(writer, tag, message)))
}

fn kernel_header(priority: Option<u64>, stamp: Stamp, writer: Option<Pid>) -> Header {
    const KERN_ERR: u64 = 3;
    let is_error = priority.is_none_or(|priority| priority % 8 <= KERN_ERR);
    Header { format: Format::Stamped, stamp: Some(stamp), writer, is_error }
}

/// `<3>[   12.345678][  T650]`, of which only the time must be there. `dmesg -T` has a date there.
fn of_the_kernel(text: &str) -> Option<Line<'_>> {
    /// `dmesg -x` puts two words first.
    const LONGEST_START: usize = 16;
    let Some((start, rest)) = text.split_once('[').filter(|it| it.0.len() <= LONGEST_START) else {
        return of_dev_kmsg(text);
    };
    let (time, rest) = rest.split_once(']')?;
    let stamp = match whole_seconds(time.trim_ascii()) {
        Some(seconds) => Stamp { clock: Clock::Kernel, seconds },
        None => take_time(time).filter(|it| it.0.seconds > 0 && time.len() > LONGEST_START)?.0,
    };
    // Vendors have their own forms of the caller, and may put a processor's number before it.
    let caller = rest.split_once('[').filter(|it| it.0.len() <= " -(0)".len());
    let caller = caller.and_then(|(_, rest)| rest.split_once(']'));
    let writer = caller.and_then(|(caller, _)| pid(caller.trim_ascii().strip_prefix('T')?));
    let header = kernel_header(number(start.trim_matches(['<', '>'])), stamp, writer);
    Some(tagged(header, caller.map_or(rest, |it| it.1)))
}

/// `PRIORITY,NUMBER,MICROSECONDS,FLAGS;`
fn of_dev_kmsg(text: &str) -> Option<Line<'_>> {
    let (fields, rest) = text.split_once(';')?;
    let mut fields = fields.split(',').map(number);
    let (priority, _, micros) = (fields.next()??, fields.next()??, fields.next()??);
    let stamp = Stamp { clock: Clock::Kernel, seconds: micros / 1_000_000 };
    Some(tagged(kernel_header(Some(priority), stamp, None), rest))
}

/// `Jan 02 03:04:05 host unit[99]:`, or only a time, before a line that may have a header of its own.
fn of_the_journal(text: &str) -> Option<Line<'_>> {
    let (stamp, rest) = take_time(text)?;
    let (_host, after_host) = first_word(rest);
    let header = Header { format: Format::Stamped, stamp: Some(stamp), ..Header::default() };
    let inner = |text| of_logcat(text).or_else(|| of_the_kernel(text));
    if let Some(line) = inner(rest.trim_ascii_start()) {
        return Some(line);
    }
    let mut outer = tagged(header, after_host);
    if outer.tag.is_empty() {
        return None;
    }
    if let Some((unit, writer)) = outer.tag.strip_suffix(']').and_then(|it| it.split_once('[')) {
        (outer.tag, outer.header.writer) = (unit, pid(writer));
    }
    let mut line = inner(outer.message).unwrap_or(outer);
    line.header.stamp = line.header.stamp.or(Some(stamp));
    Some(line)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_gives_its_writer_its_tag_and_its_message() {
        for (text, second) in [
            ("01-02 03:04:05.100   700   701 E Tag     : a (1): b", Some(5)),
            ("2026-01-02 03:04:05.100123 +0000  1000   700   701 E Tag: a (1): b", Some(5)),
            ("01-02 03:04:05.100 radio   700   701 E Tag: a (1): b", Some(5)),
            ("     65.345   700   701 E Tag: a (1): b", Some(5)),
            ("1767323045.100   700   701 E Tag: a (1): b", Some(5)),
            ("01-02 03:04:05.100 E/Tag     (  700): a (1): b", Some(5)),
            ("01-02 03:04:05.100 E/Tag     ( 1000:  700): a (1): b", Some(5)),
            ("E/Tag(700): a (1): b", None),
            ("E(  700) a (1): b  (Tag)", None),
            ("2026-01-02 03:04:05.100   700-701   Tag   an.app   E  a (1): b", Some(5)),
            ("2026-01-02 03:04:05.100 700-701/? E/Tag: a (1): b", Some(5)),
            ("<3>[   65.345678][  T700] Tag: a (1): b", Some(5)),
            ("Jan 02 04:00:00 host unit[9]: 01-02 03:04:05.100 700 701 E Tag: a (1): b", Some(5)),
            ("2026-01-02T03:04:05+0000 host unit[9]: E/Tag(700): a (1): b", Some(5)),
            ("2026-01-02T04:00:00.1234567Z 01-02 03:04:05.100 700 701 E Tag: a (1): b", Some(5)),
        ] {
            let Line { header, tag, message } = Line::parse(text);
            let read = (header.writer, header.is_error, tag, message);
            assert_eq!(read, (pid("700"), true, "Tag", "a (1): b"), "{text}");
            assert_eq!(header.stamp.map(|it| it.seconds % 60), second, "{text}");
        }
    }

    #[test]
    fn other_formats_give_what_they_have() {
        for (text, format, writer, clock) in [
            ("E(  700:  701) text", Format::Logcat, "700", None),
            ("E/Tag     : text", Format::Logcat, "", None),
            ("[ 01-02 03:04:05.100  700:  701 E/Tag ]", Format::LongHeading, "700", Some(false)),
            ("[ 01-02 03:04:05.100 700:12701 E/Tag ]", Format::LongHeading, "700", Some(false)),
            ("[    1.000000] usb 1-1: new device", Format::Stamped, "", Some(true)),
            ("[    1.000000s][pid:1,cpu0,init]text", Format::Stamped, "", Some(true)),
            ("daemon:notice: [    1.000000] init: text", Format::Stamped, "", Some(true)),
            ("6,2,1000000,-;text [a]", Format::Stamped, "", Some(true)),
            ("[Fri Jan  2 03:04:05 2026] init: text", Format::Stamped, "", Some(false)),
            ("Jan  2 03:04:05 host kernel: I/O error", Format::Stamped, "", Some(false)),
            ("Jan  2 03:04:05 host servicemanager[700]: a", Format::Stamped, "700", Some(false)),
            ("[0:    1.333265 ] a bootloader's line", Format::Bare, "", None),
        ] {
            let header = Line::parse(text).header;
            let is_kernels = header.stamp.map(|it| it.clock == Clock::Kernel);
            assert_eq!((header.format, header.writer, is_kernels), (format, pid(writer), clock));
        }
    }
}
