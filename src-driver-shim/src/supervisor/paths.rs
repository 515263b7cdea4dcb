//! Makes the devices appear at their paths where there is no namespace.

use super::call::Call;
use super::programs::process_of;
use super::state::Supervisor;
use crate::devices::{Entry, FEATURE_IS_ON, LONGEST_PATH};
use crate::filter::Question;
use crate::messages::warn;
use crate::sys::{self, Answer, Slot};
use nix::errno::Errno;
use nix::fcntl::{fcntl, FcntlArg, OFlag};
use nix::sys::memfd::{memfd_create, MFdFlags};
use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use zerocopy::IntoBytes;

impl Supervisor {
    /// None if the call has been answered.
    pub(super) fn path(&mut self, call: &Call, question: Question, at: bool) -> Option<Answer> {
        let args = call.trap.args;
        let Some(entry) = self.entry(call, at) else { return Some(Answer::Continue) };
        // A file of the same type and mode.
        let model = match entry {
            Entry::Directory => c"/dev",
            Entry::Feature => c"/proc/version",
            Entry::Device(_) | Entry::Control => c"/dev/null",
        };
        let stat =
            |out: usize, extended| call.write(&[(args[out], &sys::raw_stat(model, extended)?)]);
        let wants_to_run = |mode: usize| args[mode] as i32 & libc::X_OK != 0;
        Some(Answer::Return(match question {
            Question::Stat { out } => stat(out, false),
            Question::Statx { out } => stat(out, true),
            Question::ReadLink => Err(Errno::EINVAL),
            Question::Access { mode } if wants_to_run(mode) && entry != Entry::Directory => {
                Err(Errno::EACCES)
            }
            Question::Access { .. } => Ok(()),
            Question::Open { flags } => return self.answer_open(call, entry, args[flags] as i32),
            Question::OpenHow { how } => {
                // Its flags, its mode and its way of resolving.
                let mut words = [0u64; 3];
                match call.read(args[how], words.as_mut_bytes()) {
                    Ok(length) if length == size_of_val(&words) => {
                        return self.answer_open(call, entry, words[0] as i32)
                    }
                    _ => Err(Errno::EFAULT),
                }
            }
        }))
    }

    /// None if the call has been answered, with a descriptor.
    fn answer_open(&mut self, call: &Call, entry: Entry, flags: i32) -> Option<Answer> {
        let errno = self.open_entry(call, entry, flags).err()?;
        Some(Answer::Return(Err(errno)))
    }

    fn open_entry(&mut self, call: &Call, entry: Entry, flags: i32) -> nix::Result<()> {
        let file = match entry {
            Entry::Directory => return Err(Errno::EISDIR),
            Entry::Control => nix::unistd::dup(&self.spares.control)?,
            Entry::Feature => {
                let file = memfd_create("feature", MFdFlags::empty())?;
                nix::sys::uio::pwrite(&file, FEATURE_IS_ON.as_bytes(), 0)?;
                file
            }
            Entry::Device(context) => {
                let (_, pipe) = self.open(process_of(call.trap.tid)?, context, None)?;
                pipe
            }
        };
        let status = OFlag::from_bits_truncate(flags & libc::O_NONBLOCK);
        fcntl(&file, FcntlArg::F_SETFL(status))?;
        call.add_fd(file.as_fd(), Slot::Result, flags & libc::O_CLOEXEC != 0).map(drop)
    }

    fn entry(&mut self, call: &Call, at: bool) -> Option<Entry> {
        let tid = call.trap.tid;
        let args = call.trap.args;
        let mut bytes = [0; LONGEST_PATH + 1];
        let length = call.read(args[usize::from(at)], &mut bytes).inspect_err(|&errno| {
            if errno == Errno::EPERM && !std::mem::replace(&mut self.has_warned, true) {
                warn(format_args!(
                    "pid {tid} will see no devices: it is not dumpable or has changed its user, so \
                     only a shim run by root can reach it"
                ));
            }
        });
        let end = bytes[..length.ok()?].iter().position(|&byte| byte == 0)?;
        self.devices.find(Path::new(OsStr::from_bytes(&bytes[..end])), || {
            let link = match args[0] as i32 {
                fd if at && fd != libc::AT_FDCWD => format!("/proc/{tid}/fd/{fd}"),
                _ => format!("/proc/{tid}/cwd"),
            };
            std::fs::read_link(link).ok()
        })
    }
}
