//! From one file to its boots.
//!
//! The lines of each clock are a stream of their own, and so is each section of a bugreport. So the
//! seconds of one log never count for another, even if someone has joined the two.

use super::boot::{Boot, OpenBoot};
use super::clock::Clock;
use super::framing::{self, Heading, Section, Shape};
use super::header::{Format, Line};
use super::incident::{Quote, Source};
use super::lines;
use super::meaning::Statement;
use super::template::TEMPLATES;
use std::borrow::Cow;
use std::io::{self, Read};

/// Of each stream, and of its sections, the last ones are kept.
const MAX_BOOTS: usize = 8;
const MAX_BOOTS_OF_A_FILE: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Log,
    Bugreport,
    Tombstone,
}

#[derive(Debug, Default)]
pub struct LogFile {
    pub name: String,
    pub kind: Kind,
    pub shape: Shape,
    pub boots: Vec<Boot>,
    /// Earlier boots that there was no room for.
    pub forgotten_boots: u64,
    pub is_androids: bool,
}

#[derive(Default)]
struct Stream {
    open: OpenBoot,
    closed: Vec<Boot>,
    forgotten: u64,
    is_androids: bool,
}

impl Stream {
    fn add(&mut self, line: &Line, statements: &[Statement], source: Source) {
        if self.open.is_reset_by(statements, line) {
            self.close(Some(source.quote()));
        } else if self.open.is_over_by(statements) {
            self.close(None);
        }
        self.open.add(line, statements, source);
    }

    fn close(&mut self, reset: Option<Quote>) {
        self.is_androids |= self.open.is_androids;
        let Some(boot) = std::mem::take(&mut self.open).close(reset) else { return };
        if boot.has_completed() {
            self.closed.iter_mut().for_each(Boot::leave_behind);
        }
        if self.closed.len() == MAX_BOOTS {
            let dullest = self.closed.iter().position(|it| !it.ending.is_harm());
            let boot = self.closed.remove(dullest.unwrap_or(0));
            self.forgotten += u64::from(!boot.is_past || boot.ending.is_harm());
        }
        self.closed.push(boot);
    }
}

#[derive(Default)]
enum Framing {
    #[default]
    Lines,
    Long(Heading),
    Studio(Heading),
}

#[derive(Default)]
struct Reading {
    file: LogFile,
    section: Section,
    streams: [Stream; 2],
    /// That of the last two lines in a row that had one. A line with no time belongs with them.
    usual_clock: Clock,
    last_clock: Option<Clock>,
    /// These two are kept to be used again.
    rows: Vec<usize>,
    padded: String,
}

pub fn read(name: &str, input: impl Read) -> io::Result<LogFile> {
    let mut reading = Reading::default();
    reading.file.name = name.into();
    let mut framing = Framing::default();
    lines::each(input, |number, bytes| {
        // The lossy conversion is the slower by far.
        let text =
            std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from);
        reading.frame(&mut framing, Source { file: name, number, text: &text });
    })?;
    reading.end_section();
    Ok(reading.file)
}

impl Reading {
    fn frame(&mut self, framing: &mut Framing, source: Source) {
        if let Framing::Studio(heading) = framing {
            for text in heading.read_field(source.text).unwrap_or_default().lines() {
                self.add(&heading.over(text), Source { text, ..source });
            }
            return;
        }
        let line = Line::parse(source.text);
        if line.header.format == Format::LongHeading {
            *framing = Framing::Long(Heading::of(&line));
        } else if line.header.format == Format::Bare && self.is_frame(source.text) {
            *framing = Framing::Lines;
        } else if framing::begins_studios_messages(source.text) {
            *framing = Framing::Studio(Heading::default());
        } else if let (Framing::Long(heading), false) =
            (&framing, line.header.format == Format::Logcat)
        {
            self.add(&heading.over(source.text), source);
        } else {
            self.add(&line, source);
        }
    }

    /// Takes a line that begins a bugreport, one of its sections, or a tombstone.
    fn is_frame(&mut self, text: &str) -> bool {
        let section = if framing::begins_a_bugreport(text) {
            (self.file.kind, self.file.is_androids) = (Kind::Bugreport, true);
            Section::Other
        } else if self.file.shape.lines == 0 && framing::begins_a_tombstone(text) {
            self.file.kind = Kind::Tombstone;
            return false;
        } else {
            // Elsewhere such a line may be anyone's decoration.
            match Section::begun_by(text) {
                Some(Section::Other) if self.file.kind != Kind::Bugreport => return false,
                Some(section) => section,
                None => return false,
            }
        };
        self.end_section();
        self.section = section;
        true
    }

    fn add(&mut self, line: &Line, source: Source) {
        self.file.shape.add(source.text, line.header.format);
        if self.section == Section::Other {
            return;
        }
        let clock = self.clock_of(line);
        // No wording is in the time and the pids, which are a third of a line.
        let is_number = |byte: &u8| matches!(byte, b'0'..=b'9' | b' ' | b'-' | b':' | b'.');
        let numbers = source.text.bytes().take_while(is_number).count();
        let start = if line.header.format == Format::Bare { 0 } else { numbers };
        TEMPLATES.sift(&source.text[start..], &mut self.rows);
        let mut statements = Vec::new();
        if !self.rows.is_empty() {
            // `logcat -v process` puts the tag after the message.
            let text = source.text.trim_ascii_end();
            let with_a_tag = text.strip_suffix(')').filter(|_| !text.ends_with(line.message));
            let text = with_a_tag.and_then(|it| it.rsplit_once("  (")).map_or(text, |it| it.0);
            self.padded.clear();
            self.padded.extend([text, " "]);
            TEMPLATES.read(&self.padded, line, &self.rows, |_, it| statements.push(it));
        }
        self.streams[clock as usize].add(line, &statements, source);
    }

    fn clock_of(&mut self, line: &Line) -> Clock {
        let own = line.header.stamp.map(|stamp| stamp.clock);
        let is_repeated = std::mem::replace(&mut self.last_clock, own) == own;
        self.usual_clock = own.filter(|_| is_repeated).unwrap_or(self.usual_clock);
        own.unwrap_or(self.usual_clock)
    }

    fn end_section(&mut self) {
        for mut stream in std::mem::take(&mut self.streams) {
            stream.close(None);
            if !stream.is_androids {
                continue;
            }
            match (self.section, stream.closed.last_mut()) {
                (Section::Log, Some(last)) => last.is_last = true,
                _ => stream.closed.iter_mut().for_each(Boot::leave_behind),
            }
            let room = MAX_BOOTS_OF_A_FILE - self.file.boots.len();
            let left_out = stream.closed.len().saturating_sub(room);
            self.file.is_androids = true;
            self.file.forgotten_boots += stream.forgotten + left_out as u64;
            self.file.boots.extend(stream.closed.drain(left_out..));
        }
    }
}
