//! The kernel's SELinux status page, which shows a policy change without a system call.

use nix::sys::mman::{mmap, MapFlags, ProtFlags};
use nix::unistd::{sysconf, SysconfVar};
use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::path::Path;
use std::ptr::NonNull;
use std::sync::atomic::{fence, Ordering};

/// Mapped for the life of the process.
#[derive(Debug)]
pub struct StatusPage(NonNull<u32>);

impl StatusPage {
    pub fn open(path: &Path) -> io::Result<StatusPage> {
        let page =
            sysconf(SysconfVar::PAGE_SIZE)?.and_then(|size| NonZeroUsize::new(size as usize));
        let page = page.ok_or(io::ErrorKind::Unsupported)?;
        let file = File::open(path)?;
        // SAFETY: the kernel picks an address that is not in use.
        let start =
            unsafe { mmap(None, page, ProtFlags::PROT_READ, MapFlags::MAP_SHARED, file, 0) };
        Ok(StatusPage(start?.cast()))
    }

    /// Whether it enforces, and a number that changes with each policy load and each boolean.
    ///
    /// The page's words are version, sequence, enforcing and policyload. Each that we use stands
    /// alone, so the sequence lock is not needed.
    pub fn read(&self) -> (bool, u32) {
        // SAFETY: both words lie inside the page, which is aligned and never unmapped.
        let [enforcing, serial] = [2, 3].map(|word| unsafe { self.0.add(word).read_volatile() });
        fence(Ordering::Acquire);
        (enforcing != 0, serial)
    }
}
