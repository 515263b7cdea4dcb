//! Handling descriptors that a peer sent, without ever waiting on them.

use crate::sys::descriptors::{change_limit, is_pipe, splice_now};
use nix::fcntl::OFlag;
use nix::unistd::{pipe2, write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

/// Descriptors that may pile up behind a close that hangs. The driver then refuses to bring more.
const MAX_WAITING: libc::rlim_t = 256;

/// Writes as much of `text` as a peer's pipe takes now. The peer can clear `O_NONBLOCK` on a pipe
/// that it shares with us, so the text goes through a pipe of our own and a non-blocking splice.
pub fn write_to_pipe(pipe: &OwnedFd, text: &str) -> nix::Result<()> {
    if !is_pipe(pipe.as_fd()) {
        return Err(nix::Error::EINVAL);
    }
    let (own_read, own_write) = pipe2(OFlag::O_NONBLOCK | OFlag::O_CLOEXEC)?;
    let length = write(&own_write, text.as_bytes())?;
    splice_now(own_read.as_fd(), pipe.as_fd(), length)
}

/// How many are not closed yet, in `QUEUE` or taken from it.
static WAITING: AtomicUsize = AtomicUsize::new(0);
static QUEUE: Mutex<Vec<OwnedFd>> = Mutex::new(Vec::new());

/// Closes peers' descriptors. Closing a lingering socket or a FUSE file can block for as long as
/// the peer likes, so all but pipes go to a thread, which starts when it is first needed.
#[derive(Debug, Default)]
pub struct Closer {
    thread: Option<JoinHandle<()>>,
}

impl Closer {
    pub fn close(&mut self, fd: OwnedFd) {
        if is_pipe(fd.as_fd()) {
            return;
        }
        if self.thread.is_none() {
            self.thread = thread::Builder::new().stack_size(64 << 10).spawn(close_for_ever).ok();
        }
        // Without a thread, it is closed here.
        let Some(closing) = &self.thread else { return };
        WAITING.fetch_add(1, Ordering::Relaxed);
        queue().push(fd);
        closing.thread().unpark();
    }

    /// The driver installs descriptors during a read, up to the soft limit. Lowering it for the
    /// read keeps a backlog from taking those that the daemon needs for its own files.
    pub fn while_reading<T>(&self, read: impl FnOnce() -> T) -> T {
        let has_backlog = WAITING.load(Ordering::Relaxed) > 0;
        let usual = has_backlog.then(|| change_limit(|soft| MAX_WAITING.min(soft / 2)));
        let result = read();
        if let Some(Ok(usual)) = usual {
            // Going back to a limit that we had cannot fail.
            let _ = change_limit(|_| usual);
        }
        result
    }
}

fn queue() -> MutexGuard<'static, Vec<OwnedFd>> {
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn close_for_ever() {
    loop {
        // The lock is given back before a close can hang.
        let batch = std::mem::take(&mut *queue());
        for fd in batch {
            drop(fd);
            WAITING.fetch_sub(1, Ordering::Relaxed);
        }
        thread::park();
    }
}
