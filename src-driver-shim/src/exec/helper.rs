//! A process that works for the program, and ends with it.

use crate::sys;
use anyhow::Result;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::unistd::{dup2_stderr, Pid};
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};

/// The process that is about to become the program.
pub struct Helped(OwnedFd);

impl Helped {
    /// Waits for one of the files, and says which. None if there is nothing to read and the program
    /// has ended.
    pub fn wait_for(&self, files: &[&dyn AsFd]) -> Option<usize> {
        let watched = files.iter().map(AsFd::as_fd).chain([self.0.as_fd()]);
        let mut fds = Vec::from_iter(watched.map(|fd| PollFd::new(fd, PollFlags::POLLIN)));
        poll(&mut fds, PollTimeout::NONE).ok()?;
        fds[..files.len()].iter().position(|fd| fd.any() == Some(true))
    }
}

pub fn start(work: impl FnOnce(Helped)) -> Result<()> {
    let program = Helped(sys::pidfd_open(Pid::this())?);
    crate::launch::detach(|| {
        dup2_stderr(File::options().write(true).open("/dev/null")?)?;
        work(program);
        Ok(())
    })
}
