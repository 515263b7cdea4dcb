//! Standard output and error. Whatever passes through is escaped, so a peer's text stays text.

use crate::verdict::Verdict;
use binder_ipc::Escaped;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use serde::Serialize;
use std::cell::RefCell;
use std::fmt::Write as _;
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;

#[derive(Clone, Copy, Debug)]
pub enum Colour {
    Bold = 1,
    Red = 31,
    Green = 32,
    Yellow = 33,
}

pub fn shown(text: &str) -> String {
    Escaped::line(text).to_string()
}

#[derive(Debug)]
pub struct Output {
    pub is_json: bool,
    has_colour: bool,
    has_printed: bool,
    failure: Option<io::Error>,
    held: Option<Vec<u8>>,
    /// Made while text was held, and so to follow it.
    held_notes: RefCell<Vec<String>>,
    /// What takes the place of both streams, if anything does.
    recording: Option<RefCell<Vec<u8>>>,
}

impl Output {
    pub fn new(is_json: bool) -> Output {
        let unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|terminal| terminal == "dumb");
        let has_colour = io::stdout().is_terminal() && !unwanted;
        Output {
            is_json,
            has_colour,
            has_printed: false,
            failure: None,
            held: None,
            held_notes: RefCell::default(),
            recording: None,
        }
    }

    pub fn recording(is_json: bool) -> Output {
        Output { has_colour: false, recording: Some(RefCell::default()), ..Output::new(is_json) }
    }

    pub fn into_recording(self) -> String {
        String::from_utf8_lossy(&self.recording.unwrap_or_default().into_inner()).into()
    }

    fn write(&self, mut stream: impl Write, bytes: &[u8]) -> io::Result<()> {
        match &self.recording {
            Some(recording) => recording.borrow_mut().write_all(bytes),
            None => stream.write_all(bytes).and_then(|()| stream.flush()),
        }
    }

    /// Writes bytes that the caller has made safe.
    pub fn raw(&mut self, bytes: &[u8]) {
        if let Some(held) = &mut self.held {
            held.extend(bytes);
        } else if self.is_open() {
            self.has_printed = true;
            self.failure = self.write(io::stdout().lock(), bytes).err();
        }
    }

    /// Prints in one write, so that `| tee FILE | head` loses none of it.
    pub fn at_once(&mut self, print: impl FnOnce(&mut Output)) {
        self.held = Some(Vec::new());
        print(self);
        let held = self.held.take().unwrap_or_default();
        if !held.is_empty() {
            self.raw(&held);
        }
        self.held_notes.take().into_iter().for_each(|note| self.note(note));
    }

    /// False once nobody reads, when a stream should stop.
    pub fn is_open(&self) -> bool {
        self.failure.is_none()
    }

    /// So that `svcmgr watch | head -1` ends without waiting for a second event.
    pub fn has_reader(&self) -> bool {
        let stdout = io::stdout();
        self.is_open()
            && poll(&mut [PollFd::new(stdout.as_fd(), PollFlags::empty())], PollTimeout::ZERO)
                != Ok(1)
    }

    pub fn paint(&self, colour: Colour, text: &str) -> String {
        match (self.has_colour, shown(text)) {
            (true, text) => format!("\x1b[{}m{text}\x1b[0m", colour as u8),
            (false, text) => text,
        }
    }

    pub fn line(&mut self, text: impl AsRef<str>) {
        self.raw(format!("{}\n", shown(text.as_ref())).as_bytes());
    }

    /// A line that starts with a coloured word.
    pub fn tagged(&mut self, colour: Colour, tag: &str, text: &str) {
        self.raw(format!("{} {}\n", self.paint(colour, tag), shown(text)).as_bytes());
    }

    /// One value on one line, in ASCII: JSON alone would let C1 and direction controls through.
    pub fn json(&mut self, value: &impl Serialize) {
        let mut line = String::new();
        let text = serde_json::to_string(value).unwrap_or_default();
        for unit in text.encode_utf16() {
            match u8::try_from(unit) {
                Ok(byte @ ..=b'~') => line.push(byte.into()),
                _ => _ = write!(line, "\\u{unit:04x}"),
            }
        }
        self.raw((line + "\n").as_bytes());
    }

    /// Prints `value` if JSON was asked for, and calls `text` otherwise.
    pub fn either(&mut self, value: &impl Serialize, text: impl FnOnce(&mut Output)) {
        if self.is_json {
            self.json(value)
        } else {
            self.at_once(text)
        }
    }

    pub fn note(&self, text: impl AsRef<str>) {
        if self.held.is_some() {
            return self.held_notes.borrow_mut().push(text.as_ref().into());
        }
        let line = format!("svcmgr: {}\n", shown(text.as_ref()));
        // There is nowhere left to report a failure of standard error.
        let _ = self.write(io::stderr(), line.as_bytes());
    }

    /// Reports a command's failure, or the failure to write what it has printed.
    pub fn conclude(&mut self, outcome: anyhow::Result<Verdict>) -> Verdict {
        let outcome = outcome.and_then(|verdict| self.finish().map(|()| verdict));
        outcome.unwrap_or_else(|error| {
            self.fail(&error);
            Verdict::Unknown
        })
    }

    fn fail(&mut self, error: &anyhow::Error) {
        let text = format!("{error:#}");
        self.note(&text);
        if self.is_json && !self.has_printed {
            self.json(&serde_json::json!({ "error": text }));
        }
    }

    /// A reader that has gone is no failure of ours; a full disk is.
    fn finish(&mut self) -> anyhow::Result<()> {
        match self.failure.take() {
            Some(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(anyhow::anyhow!("cannot write the output: {error}"))
            }
            _ => Ok(()),
        }
    }
}
