//! Logging to standard error. A line that cannot be written at once is dropped and counted.

use super::tags::{program, AUDIT_TARGET};
use binder_ipc::dialect::Partition;
use binder_ipc::Escaped;
use nix::fcntl::{fcntl, FcntlArg};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::atomic::{AtomicU64, Ordering};

/// A pipe that polls as writable takes this much without blocking.
const MAX_LINE: usize = 4096;

pub fn init(partition: Partition) {
    // This fails only if a logger is already there.
    let _ = log::set_boxed_logger(Box::new(Logger::new(partition)));
    log::set_max_level(log::LevelFilter::Info);
}

struct Logger {
    program: &'static str,
    /// Another writer can fill a pipe between our poll and our write. `O_NONBLOCK` on standard
    /// error itself would affect that writer too, so the pipe is opened afresh where possible.
    own_pipe: Option<File>,
    dropped: AtomicU64,
}

impl Logger {
    fn new(partition: Partition) -> Logger {
        let own_pipe = fcntl(io::stderr(), FcntlArg::F_GETPIPE_SZ).ok().and_then(|_| {
            File::options().write(true).custom_flags(libc::O_NONBLOCK).open("/proc/self/fd/2").ok()
        });
        Logger { program: program(partition), own_pipe, dropped: AtomicU64::new(0) }
    }

    fn write(&self, mut line: String) -> bool {
        while line.len() >= MAX_LINE {
            line.pop();
        }
        line.push('\n');
        let stderr = io::stderr();
        let fd = self.own_pipe.as_ref().map_or(stderr.as_fd(), File::as_fd);
        poll(&mut [PollFd::new(fd, PollFlags::POLLOUT)], PollTimeout::ZERO) == Ok(1)
            && nix::unistd::write(fd, line.as_bytes()).is_ok()
    }
}

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let program = self.program;
        let dropped = self.dropped.swap(0, Ordering::Relaxed);
        if dropped > 0
            && !self.write(format!("{program}: dropped {dropped} lines, because the log was full"))
        {
            self.dropped.fetch_add(dropped, Ordering::Relaxed);
        }
        let message = record.args().to_string();
        let message = Escaped::line(&message);
        let written = self.write(match record.target() {
            AUDIT_TARGET => message.to_string(),
            _ => format!("{program}: {message}"),
        });
        self.dropped.fetch_add(u64::from(!written), Ordering::Relaxed);
    }

    fn flush(&self) {}
}
