//! What spans several lines of a file: a heading that its messages share, a bugreport's sections, and
//! the harm that wrapping has done.

use super::clock::{Clock, Stamp};
use super::header::{pid, Format, Header, Line};
use super::lines::MAX_LINE;

/// A header that stands apart from its messages.
#[derive(Debug, Default)]
pub struct Heading {
    header: Header,
    tag: String,
}

impl Heading {
    /// That of `logcat -v long`.
    pub fn of(line: &Line) -> Heading {
        Heading { header: Header { format: Format::Logcat, ..line.header }, tag: line.tag.into() }
    }

    pub fn over<'a>(&'a self, message: &'a str) -> Line<'a> {
        Line { header: self.header, tag: &self.tag, message: message.trim_ascii() }
    }

    /// Android Studio's `.logcat` is JSON, with one field on a line. Gives the message at its line.
    pub fn read_field(&mut self, text: &str) -> Option<String> {
        let (key, value) = text.trim_ascii().trim_end_matches(',').split_once(": ")?;
        let string = || serde_json::from_str::<String>(value).ok();
        self.header.format = Format::Logcat;
        match key {
            r#""pid""# => self.header.writer = pid(value),
            r#""tag""# => self.tag = string()?,
            r#""logLevel""# => self.header.is_error = matches!(&string()?[..], "ERROR" | "ASSERT"),
            r#""seconds""# => {
                self.header.stamp =
                    Some(Stamp { clock: Clock::TimeOfDay, seconds: value.parse().ok()? })
            }
            // One that is too long for a line is cut, and so is no string.
            r#""message""# => return string().or_else(|| Some(value.replace("\\n", "\n"))),
            _ => {}
        }
        None
    }
}

pub fn begins_studios_messages(text: &str) -> bool {
    text.trim_ascii_start().trim_start_matches(['{', ' ']).starts_with(r#""logcatMessages": ["#)
}

pub fn begins_a_bugreport(text: &str) -> bool {
    text.starts_with("== dumpstate")
}

pub fn begins_a_tombstone(text: &str) -> bool {
    text.starts_with("*** *** ***")
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Section {
    #[default]
    Log,
    /// The log of the boot before.
    PastLog,
    /// A dump, which may quote old lines.
    Other,
}

impl Section {
    /// `------ SYSTEM LOG (logcat -v threadtime) ------`
    pub fn begun_by(text: &str) -> Option<Section> {
        let title = text.strip_prefix("------ ")?.trim_ascii_end().strip_suffix(" ------")?;
        let title = title.split(" (").next().unwrap_or(title);
        Some(match title {
            "LAST KMSG" | "LAST LOGCAT" => Section::PastLog,
            _ if title.ends_with(" LOG") && !title.starts_with("BINDER") => Section::Log,
            _ => Section::Other,
        })
    }
}

/// The shape of a file's lines.
#[derive(Debug, Default)]
pub struct Shape {
    pub lines: u64,
    longest: usize,
    /// Pieces of lines that were too long to take whole.
    pieces: u64,
    /// Lines with no header that follow one that has it.
    strays: u64,
    /// Those of them that follow a long line.
    remainders: u64,
    last_with_header: Option<usize>,
}

impl Shape {
    pub fn add(&mut self, text: &str, format: Format) {
        self.lines += 1;
        self.longest = self.longest.max(text.len());
        self.pieces += u64::from(text.len() as u64 > MAX_LINE / 2);
        let was_long = self.last_with_header.is_some_and(|length| 3 * length >= 2 * self.longest);
        let is_bare = format == Format::Bare && !text.starts_with("------");
        self.strays += u64::from(is_bare && self.last_with_header.is_some());
        self.remainders += u64::from(is_bare && was_long);
        self.last_with_header = (format != Format::Bare).then_some(text.len());
    }

    /// Whether its lines were wrapped, joined or garbled, so that wordings may have been missed.
    pub fn is_mangled(&self) -> bool {
        const WIDEST_WINDOW: usize = 320;
        let is_wrapped = self.longest <= WIDEST_WINDOW && self.remainders * 100 > self.lines;
        is_wrapped || self.strays * 8 > self.lines || self.pieces * 2 > self.lines
    }
}
