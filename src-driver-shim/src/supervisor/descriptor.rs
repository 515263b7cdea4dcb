//! Which file stands behind a Binder descriptor: a null device until its first use, then a pipe.
//!
//! A pipe cannot be mapped, so for the length of the `mmap` a memory file takes over the
//! descriptor's number. The pipe comes back at the next call that we trap on it.

use super::call::{Call, Program};
use super::open::{Mapping, Swap};
use super::shortage;
use super::state::Supervisor;
use crate::devices::Entry;
use crate::driver::{limits, ProcessId};
use crate::process_access::closes_on_exec;
use crate::sys::{Answer, FileId, SharedMemory, Slot};
use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg, OFlag, SealFlag};
use nix::sys::inotify::AddWatchFlags;
use nix::sys::memfd::{memfd_create, MFdFlags};
use nix::sys::stat::Mode;
use nix::unistd::{ftruncate, sysconf, Pid, SysconfVar};
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::path::{Path, PathBuf};
use std::rc::Rc;

const NAME: &str = "binder-shim";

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
    let maps = String::from_utf8_lossy(&maps);
    let inode = file.1.to_string();
    let mut ours = maps.lines().filter(|line| line.contains(NAME) && line.contains("/memfd:"));
    let line = ours.find(|line| line.split_whitespace().nth(4) == Some(&inode))?;
    u64::from_str_radix(line.split_once('-')?.0, 16).ok()
}

/// A cheap look that touches no file system: most mappings and epoll entries are of other files.
fn target_of(call: &Call, fd: RawFd) -> Option<PathBuf> {
    std::fs::read_link(format!("/proc/{}/fd/{fd}", call.trap.tid)).ok()
}

fn is_pipe(target: &Path) -> bool {
    target.to_string_lossy().starts_with("pipe:")
}

/// A shortage of ours must not fail a call that may have nothing to do with Binder.
fn pass_over_shortage(errno: Errno) -> nix::Result<Option<Found>> {
    if errno != Errno::EMFILE {
        return Err(errno);
    }
    shortage::explain(errno);
    Ok(None)
}

impl Supervisor {
    fn may_be_ours(&self, target: &Path) -> bool {
        is_pipe(target)
            || target
                .to_string_lossy()
                .strip_prefix("/memfd:")
                .is_some_and(|it| it.starts_with(NAME))
            || self.namespace.as_ref().is_some_and(|namespace| namespace.may_hold(target))
    }

    /// Identifies descriptor `fd` of the caller. If it is Binder's, it is the pipe afterwards.
    pub(super) fn find(&mut self, call: &Call, fd: RawFd) -> nix::Result<Option<Found>> {
        let (program, file) = match self.programs.descriptor(call, fd) {
            Ok(found) => found,
            Err(Errno::EMFILE) => return Err(Errno::EMFILE),
            Err(_) => return Ok(None),
        };
        let Ok(id) = FileId::of(&file) else { return Ok(None) };
        let Some(&process) = self.by_file.get(&id) else {
            return self.adopt(call, fd, program, file);
        };
        let mut found = Found { process, program, file, was_swapped: false };
        self.swap_back(call, fd, id, &mut found);
        Ok(Some(found))
    }

    /// At the first use of one of the namespace's null devices, makes it an open of the driver.
    fn adopt(
        &mut self,
        call: &Call,
        fd: RawFd,
        program: Rc<Program>,
        null: OwnedFd,
    ) -> nix::Result<Option<Found>> {
        let entry = self.namespace.as_ref().and_then(|namespace| namespace.identify(&null));
        let Some(Entry::Device(context)) = entry else { return Ok(None) };
        // The flag means nothing to a null device. It spares a new one the search among all opens.
        let flags = OFlag::from_bits_retain(fcntl(&null, FcntlArg::F_GETFL)?);
        fcntl(&null, FcntlArg::F_SETFL(flags | OFlag::O_APPEND))?;
        let known = flags.contains(OFlag::O_APPEND).then(|| self.reopen(&null)).flatten();
        let (process, file) = match known {
            Some(known) => known,
            None => {
                let original = null.try_clone().map_err(|_| Errno::EMFILE)?;
                self.open(program.pid, context, Some(original))?
            }
        };
        replace(call, fd, &null, &file)?;
        Ok(Some(Found { process, program, file, was_swapped: true }))
    }

    /// Puts the pipe back, if file `id` is the memory file and its `mmap` is over.
    fn swap_back(&mut self, call: &Call, fd: RawFd, id: FileId, found: &mut Found) -> Option<()> {
        let slot = &mut self.opens.get_mut(&found.process)?.mapping;
        let mapping = slot.as_mut().filter(|it| it.id == id)?;
        let swap = mapping.swap.as_ref()?;
        let address = address_of(id, call.trap.tid);
        // Without an address the `mmap` has failed, unless it is another thread's and on its way.
        if address.is_none() && swap.mapper != call.trap.tid {
            return None;
        }
        replace(call, fd, &found.file, &swap.pipe).ok()?;
        found.file = mapping.swap.take()?.pipe;
        found.was_swapped = true;
        match address {
            Some(address) => self.driver.map(found.process, address, mapping.size),
            None => {
                let mapping = slot.take()?;
                self.forget_mapping(mapping);
            }
        }
        Some(())
    }

    pub(super) fn before_epoll_add(&mut self, call: &Call) -> nix::Result<Answer> {
        let fd = call.trap.args[2] as RawFd;
        if target_of(call, fd).is_some_and(|target| self.may_be_ours(&target)) {
            self.find(call, fd).or_else(pass_over_shortage)?;
        }
        Ok(Answer::Continue)
    }

    pub(super) fn before_map(&mut self, call: &Call) -> nix::Result<Answer> {
        let fd = call.trap.args[4] as RawFd;
        let Some(target) = target_of(call, fd).filter(|target| self.may_be_ours(target)) else {
            return Ok(Answer::Continue);
        };
        let found = match self.find(call, fd) {
            // No other pipe can be mapped either.
            found if is_pipe(&target) => found?,
            found => found.or_else(pass_over_shortage)?,
        };
        if let Some(found) = found {
            self.swap_in(call, fd, found)?;
        }
        Ok(Answer::Continue)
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
                mapping.watch = None;
                mapping.swap = None;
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
