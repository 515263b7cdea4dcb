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

#[derive(Clone, Copy, Debug)]
pub enum Speaker<'a> {
    /// Ours, which begins its lines with its own name.
    Daemon(&'a str),
    Service(&'a str),
}

#[derive(Debug)]
struct Log {
    pipe: File,
    name: String,
    prefix: String,
    unfinished: Vec<u8>,
    /// The lines that are kept back, while any are.
    held: Option<String>,
}

#[derive(Debug, Default)]
pub struct Logs(Vec<Log>);

impl Logs {
    pub fn start(&mut self, mut command: Command, speaker: Speaker) -> io::Result<Child> {
        let (ours, theirs) = nix::unistd::pipe2(OFlag::O_CLOEXEC)?;
        fcntl(&ours, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        command.stdin(Stdio::null()).stdout(theirs.try_clone()?).stderr(theirs);
        sys::start_with_no_mask(&mut command);
        let child = command.spawn()?;
        let (name, prefix) = match speaker {
            Speaker::Daemon(name) => (name.into(), String::new()),
            Speaker::Service(name) => (name.into(), format!("[{}] ", Escaped::word(name))),
        };
        self.0.push(Log { pipe: ours.into(), name, prefix, unfinished: Vec::new(), held: None });
        Ok(child)
    }

    /// Keeps back what a program says as it starts. That is shown only if it ends, or says much.
    pub fn hold(&mut self, name: &str) {
        self.named(name).for_each(|log| log.held = Some(String::new()));
    }

    /// The program has started well, and what it says from now on is shown.
    pub fn drop_held(&mut self, name: &str) {
        self.show();
        self.named(name).for_each(|log| log.held = None);
    }

    fn named<'a>(&'a mut self, name: &'a str) -> impl Iterator<Item = &'a mut Log> {
        self.0.iter_mut().filter(move |log| log.name == name)
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.0.iter().map(|log| log.pipe.as_fd())
    }

    /// None of it is shown: its program is being ended, and has not failed.
    pub fn drop_all_held(&mut self) {
        self.0.retain(|log| log.held.is_none());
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
                log.show_held();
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
        if bytes.is_empty() {
            return;
        }
        let line = format!("{}{}\n", self.prefix, Escaped::lines(&String::from_utf8_lossy(&bytes)));
        match &mut self.held {
            Some(held) if held.len() < PIPE_SIZE => held.push_str(&line),
            _ => {
                self.show_held();
                let _ = io::stderr().write_all(line.as_bytes());
            }
        }
    }

    fn show_held(&mut self) {
        if let Some(held) = self.held.take() {
            let _ = io::stderr().write_all(held.as_bytes());
        }
    }
}
