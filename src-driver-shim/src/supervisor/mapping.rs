//! The receive buffer. A pipe cannot be mapped, so for the length of the `mmap` a memory file takes
//! over the descriptor's number. The pipe comes back at the next call that we trap on it.

use super::caller::{Call, Program};
use super::open::FileId;
use super::Supervisor;
use crate::agent::closes_on_exec;
use crate::driver::{limits, ProcessId};
use crate::sys::{Answer, SharedMemory, Slot};
use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg, OFlag, SealFlag};
use nix::sys::inotify::{AddWatchFlags, WatchDescriptor};
use nix::sys::memfd::{memfd_create, MFdFlags};
use nix::sys::stat::Mode;
use nix::unistd::{ftruncate, sysconf, Pid, SysconfVar};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::rc::Rc;

const NAME: &str = "binder-shim";

#[derive(Debug)]
pub(super) struct Mapping {
    pub memory: SharedMemory,
    id: FileId,
    size: u64,
    /// Fires when the program has neither a descriptor nor a mapping of the file. None after that.
    watch: Option<WatchDescriptor>,
    swap: Option<Swap>,
}

#[derive(Debug)]
struct Swap {
    pipe: OwnedFd,
    mapper: Pid,
}

impl Mapping {
    pub fn is_in_use(&self) -> bool {
        self.watch.is_some()
    }
}

/// A call's Binder descriptor.
pub(super) struct Found {
    pub process: ProcessId,
    pub program: Rc<Program>,
    pub file: OwnedFd,
    pub was_swapped: bool,
}

fn copy_status_flags(from: &OwnedFd, to: &OwnedFd) -> nix::Result<()> {
    let flags = OFlag::from_bits_truncate(fcntl(from, FcntlArg::F_GETFL)?) & OFlag::O_NONBLOCK;
    fcntl(to, FcntlArg::F_SETFL(flags)).map(drop)
}

fn replace(call: &Call, fd: RawFd, old: &OwnedFd, new: &OwnedFd) -> nix::Result<()> {
    copy_status_flags(old, new)?;
    let cloexec = closes_on_exec(call.trap.tid, fd).ok_or(Errno::EBADF)?;
    call.add_fd(new.as_fd(), Slot::Replace(fd), cloexec).map(drop)
}

fn address_of(file: FileId, tid: Pid) -> Option<u64> {
    let maps = std::fs::read(format!("/proc/{tid}/maps")).ok()?;
    let (maps, inode) = (String::from_utf8_lossy(&maps), file.1.to_string());
    let mut ours = maps.lines().filter(|line| line.contains(NAME) && line.contains("/memfd:"));
    let line = ours.find(|line| line.split_whitespace().nth(4) == Some(&inode))?;
    u64::from_str_radix(line.split_once('-')?.0, 16).ok()
}

/// A cheap look that touches no file system: most calls that we trap concern other files.
fn may_be_ours(call: &Call, fd: RawFd) -> bool {
    let Ok(target) = std::fs::read_link(format!("/proc/{}/fd/{fd}", call.trap.tid)) else {
        return false;
    };
    let target = target.to_string_lossy();
    target.starts_with("pipe:")
        || target.strip_prefix("/memfd:").is_some_and(|it| it.starts_with(NAME))
}

impl Supervisor {
    /// Identifies descriptor `fd` of the caller, and undoes the swap if that is still in place.
    pub(super) fn find(&mut self, call: &Call, fd: RawFd) -> Option<Found> {
        let (program, file) = self.programs.descriptor(call, fd).ok()?;
        let id = FileId::of(&file).ok()?;
        let process = *self.by_file.get(&id)?;
        let mut found = Found { process, program, file, was_swapped: false };
        let slot = &mut self.opens.get_mut(&process)?.mapping;
        let Some(mapping) = slot.as_mut().filter(|it| it.id == id) else { return Some(found) };
        let Some(swap) = &mapping.swap else { return Some(found) };
        let address = address_of(id, call.trap.tid);
        // Without an address the `mmap` has failed, unless it is another thread's and on its way.
        let is_over = address.is_some() || swap.mapper == call.trap.tid;
        if !is_over || replace(call, fd, &found.file, &swap.pipe).is_err() {
            return Some(found);
        }
        (found.file, found.was_swapped) = (mapping.swap.take()?.pipe, true);
        match address {
            Some(address) => self.driver.map(process, address, mapping.size),
            None => {
                let mapping = slot.take()?;
                self.forget_mapping(mapping);
            }
        }
        Some(found)
    }

    pub(super) fn before_epoll_add(&mut self, call: &Call) -> Answer {
        let fd = call.trap.args[2] as RawFd;
        if may_be_ours(call, fd) {
            self.find(call, fd);
        }
        Answer::Continue
    }

    pub(super) fn map(&mut self, call: &Call) -> Answer {
        let fd = call.trap.args[4] as RawFd;
        let found = may_be_ours(call, fd).then(|| self.find(call, fd)).flatten();
        match found.map(|found| self.swap_in(call, fd, found)) {
            Some(Err(errno)) => Answer::Return(Err(errno)),
            _ => Answer::Continue,
        }
    }

    fn swap_in(&mut self, call: &Call, fd: RawFd, found: Found) -> nix::Result<()> {
        let [_, length, protection, ..] = call.trap.args;
        let open = self.opens.get_mut(&found.process).ok_or(Errno::EBADF)?;
        if length == 0 || found.program.pid != open.opener.pid {
            return Err(Errno::EINVAL);
        }
        if protection as i32 & libc::PROT_WRITE != 0 {
            return Err(Errno::EPERM);
        }
        if open.mapping.is_some() {
            return Err(Errno::EBUSY);
        }
        let page = sysconf(SysconfVar::PAGE_SIZE)?.ok_or(Errno::EINVAL)? as u64;
        let size = length.min(limits::MAPPING).next_multiple_of(page);
        let file = memfd_create(NAME, MFdFlags::MFD_ALLOW_SEALING)?;
        ftruncate(&file, size as i64)?;
        let memory = SharedMemory::new(file.as_fd(), size as usize)?;
        let seals = SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_FUTURE_WRITE;
        fcntl(&file, FcntlArg::F_ADD_SEALS(seals))?;
        // Opened anew, so that the program's last use of it is an event of its own.
        let path = format!("/proc/self/fd/{}", file.as_raw_fd());
        let theirs = nix::fcntl::open(&*path, OFlag::O_RDONLY, Mode::empty())?;
        let id = FileId::of(&theirs)?;
        let watch = self.unmappings.add_watch(&*path, AddWatchFlags::IN_CLOSE_NOWRITE)?;
        replace(call, fd, &found.file, &theirs)
            .inspect_err(|_| _ = self.unmappings.rm_watch(watch))?;
        let swap = Swap { pipe: found.file, mapper: call.trap.tid };
        open.mapping = Some(Mapping { memory, id, size, watch: Some(watch), swap: Some(swap) });
        self.by_file.insert(id, found.process);
        self.by_watch.insert(watch, found.process);
        Ok(())
    }

    pub(super) fn note_unmappings(&mut self) {
        for event in self.unmappings.read_events().unwrap_or_default() {
            let Some(process) = self.by_watch.remove(&event.wd) else { continue };
            let _ = self.unmappings.rm_watch(event.wd);
            if let Some(mapping) = self.opens.get_mut(&process).and_then(|it| it.mapping.as_mut()) {
                (mapping.watch, mapping.swap) = (None, None);
                self.driver.unmap(process);
                self.release_if_unused(process);
            }
        }
    }

    pub(super) fn forget_mapping(&mut self, mapping: Mapping) {
        self.by_file.remove(&mapping.id);
        if let Some(watch) = mapping.watch {
            self.by_watch.remove(&watch);
            let _ = self.unmappings.rm_watch(watch);
        }
    }
}
