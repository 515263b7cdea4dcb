//! Handling descriptors that a peer sent, without ever waiting on them.

use crate::sys::files::{change_limit, is_pipe, splice_now};
use nix::fcntl::OFlag;
use nix::unistd::{pipe2, write};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Sender};
use std::thread;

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

static WAITING: AtomicUsize = AtomicUsize::new(0);

/// Closes peers' descriptors. Closing a lingering socket or a FUSE file can block for as long as
/// the peer likes, so all but pipes go to a thread, which starts when it is first needed.
#[derive(Debug, Default)]
pub struct Closer {
    thread: Option<Sender<OwnedFd>>,
}

impl Closer {
    pub fn close(&mut self, descriptors: Vec<OwnedFd>) {
        for fd in descriptors.into_iter().filter(|fd| !is_pipe(fd.as_fd())) {
            WAITING.fetch_add(1, Ordering::Relaxed);
            // Without a thread, the failed send closes it here.
            if self.thread.get_or_insert_with(spawn).send(fd).is_err() {
                WAITING.fetch_sub(1, Ordering::Relaxed);
                self.thread = None;
            }
        }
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

fn spawn() -> Sender<OwnedFd> {
    let (sender, receiver) = mpsc::channel();
    // If this fails the receiver is dropped, which the sender then reports.
    let _ = thread::Builder::new().stack_size(64 << 10).spawn(move || {
        for fd in receiver {
            drop(fd);
            WAITING.fetch_sub(1, Ordering::Relaxed);
        }
    });
    sender
}
