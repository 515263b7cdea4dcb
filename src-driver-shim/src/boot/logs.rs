//! What the launcher's programs print, shown a whole line at a time, escaped and under their names.

use crate::sys;
use binder_ipc::Escaped;
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::process::{Child, Command, Stdio};

/// A longer one is shown in pieces.
const LONGEST_LINE: usize = 8192;
/// What a pipe holds, so that one read takes all that a program has left.
const PIPE_SIZE: usize = 64 << 10;

#[derive(Debug)]
struct Log {
    pipe: File,
    prefix: String,
    unfinished: Vec<u8>,
}

#[derive(Debug, Default)]
pub struct Logs(Vec<Log>);

impl Logs {
    /// Starts a program whose lines are shown after `name`. Our daemons name themselves.
    pub fn start(&mut self, mut command: Command, name: Option<&str>) -> io::Result<Child> {
        let (ours, theirs) = nix::unistd::pipe2(OFlag::O_CLOEXEC)?;
        fcntl(&ours, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        command.stdin(Stdio::null()).stdout(theirs.try_clone()?).stderr(theirs);
        sys::start_with_no_mask(&mut command);
        let child = command.spawn()?;
        let prefix = name.map(|name| format!("[{}] ", Escaped::word(name))).unwrap_or_default();
        self.0.push(Log { pipe: ours.into(), prefix, unfinished: Vec::new() });
        Ok(child)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.0.iter().map(|log| log.pipe.as_fd())
    }

    pub fn are_over(&self) -> bool {
        self.0.is_empty()
    }

    /// Shows what has come, and does not wait.
    pub fn show(&mut self) {
        let mut bytes = vec![0; PIPE_SIZE];
        self.0.retain_mut(|log| match log.pipe.read(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => true,
            Ok(0) | Err(_) => {
                log.finish_line();
                false
            }
            Ok(length) => {
                log.take(&bytes[..length]);
                true
            }
        });
    }
}

impl Log {
    fn take(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if byte != b'\n' {
                self.unfinished.push(byte);
            }
            if byte == b'\n' || self.unfinished.len() == LONGEST_LINE {
                self.finish_line();
            }
        }
    }

    fn finish_line(&mut self) {
        let bytes = std::mem::take(&mut self.unfinished);
        if !bytes.is_empty() {
            let text = String::from_utf8_lossy(&bytes);
            let line = format!("{}{}\n", self.prefix, Escaped::lines(&text));
            let _ = io::stderr().write_all(line.as_bytes());
        }
    }
}
