//! One line on a terminal that says how far long work has come.

use binder_ipc::Escaped;
use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_millis(300);
const PAUSE: Duration = Duration::from_millis(100);
const CLEAR_LINE: &str = "\r\x1b[K";

#[derive(Debug)]
pub struct Progress {
    /// None if standard error is no terminal.
    due: Option<Instant>,
    is_shown: bool,
    subject: String,
    bytes: u64,
}

impl Progress {
    pub fn new() -> Progress {
        let due = std::io::stderr().is_terminal().then(|| Instant::now() + FIRST_PAUSE);
        Progress { due, is_shown: false, subject: String::new(), bytes: 0 }
    }

    pub fn begin(&mut self, subject: &str) {
        self.subject = subject.chars().take(50).collect();
        self.bytes = 0;
    }

    pub fn advance(&mut self, bytes: u64) {
        self.bytes += bytes;
        if self.due.is_none_or(|due| Instant::now() < due) {
            return;
        }
        self.due = Some(Instant::now() + PAUSE);
        self.is_shown = true;
        let subject = Escaped::line(&self.subject);
        // Progress that cannot be shown is no reason to stop.
        let _ =
            write!(std::io::stderr(), "{CLEAR_LINE}unpacking {subject}: {} MiB", self.bytes >> 20);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_shown {
            let _ = write!(std::io::stderr(), "{CLEAR_LINE}");
        }
    }
}
