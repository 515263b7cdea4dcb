//! Makes the devices appear at their paths.

use super::caller::Call;
use super::Supervisor;
use crate::driver::ContextId;
use crate::filter::Question;
use crate::launch::warn;
use crate::sys::{self, Answer};
use anyhow::{ensure, Result};
use nix::errno::Errno;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

const STANDARD: [&str; 3] = ["binder", "vndbinder", "hwbinder"];
const LONGEST_PATH: usize = 255;

#[derive(Clone, Copy, Debug)]
enum Entry {
    Device(ContextId),
    /// One that holds a device and that the host lacks.
    Directory,
}

#[derive(Debug)]
pub struct Devices(Vec<(PathBuf, Entry)>);

/// Resolves `.` and `..` as if the path held no links.
fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        match component {
            Component::ParentDir => _ = tidy.pop(),
            component => tidy.push(component),
        }
    }
    tidy
}

impl Devices {
    /// The three standard devices, in /dev and /dev/binderfs, and `extra`.
    pub fn with(extra: &[PathBuf]) -> Result<Devices> {
        let mut devices = Devices(Vec::new());
        for (index, name) in STANDARD.iter().enumerate() {
            for directory in ["/dev", "/dev/binderfs"] {
                devices.add(Path::new(directory).join(name), ContextId(index));
            }
        }
        for path in extra {
            let path = tidy(&std::path::absolute(path)?);
            ensure!(!path.is_dir(), "--device {} is a directory", path.display());
            let is_short = path.as_os_str().len() <= LONGEST_PATH;
            ensure!(is_short, "--device {} is longer than {LONGEST_PATH} bytes", path.display());
            if devices.get(&path).is_none() {
                devices.add(path, ContextId(devices.names().len()));
            }
        }
        Ok(devices)
    }

    fn add(&mut self, path: PathBuf, context: ContextId) {
        let missing = path.ancestors().skip(1).take_while(|directory| !directory.exists());
        self.0.extend(missing.map(|directory| (directory.into(), Entry::Directory)));
        self.0.push((path, Entry::Device(context)));
    }

    /// A name for each context, in order.
    pub fn names(&self) -> Vec<String> {
        let mut names = Vec::new();
        for (path, entry) in &self.0 {
            if matches!(entry, Entry::Device(context) if context.0 == names.len()) {
                names.push(path.file_name().unwrap_or_default().to_string_lossy().into());
            }
        }
        names
    }

    fn get(&self, path: &Path) -> Option<Entry> {
        self.0.iter().find(|(known, _)| known == path).map(|known| known.1)
    }

    /// `directory` gives what a relative path starts from, and is asked only if it could matter.
    fn find(&self, path: &Path, directory: impl FnOnce() -> Option<PathBuf>) -> Option<Entry> {
        self.0.iter().find(|(known, _)| known.file_name() == path.file_name())?;
        self.get(&tidy(&if path.is_absolute() { path.into() } else { directory()?.join(path) }))
    }
}

impl Supervisor {
    /// None if the call has been answered.
    pub(super) fn path(&mut self, call: &Call, question: Question, at: bool) -> Option<Answer> {
        let args = call.trap.args;
        let Some(entry) = self.entry(call, at) else { return Some(Answer::Continue) };
        // A device looks like /dev/null: a character device that anyone may read and write.
        let model = if matches!(entry, Entry::Directory) { c"/dev" } else { c"/dev/null" };
        let stat =
            |out: usize, extended| call.write(&[(args[out], &sys::raw_stat(model, extended)?)]);
        Some(Answer::Return(match (question, entry) {
            (Question::Stat { out }, _) => stat(out, false),
            (Question::Statx { out }, _) => stat(out, true),
            (Question::ReadLink, _) => Err(Errno::EINVAL),
            (Question::Access { mode }, Entry::Device(_))
                if args[mode] as i32 & libc::X_OK != 0 =>
            {
                Err(Errno::EACCES)
            }
            (Question::Access { .. }, _) => Ok(()),
            (_, Entry::Directory) => Err(Errno::EISDIR),
            (Question::Open { flags }, Entry::Device(context)) => {
                Err(self.open(call, context, args[flags] as i32).err()?)
            }
            (Question::OpenHow { how }, Entry::Device(context)) => {
                let mut flags = [0; 4];
                let read = call.read(args[how], &mut flags);
                Err(read.and_then(|_| self.open(call, context, i32::from_le_bytes(flags))).err()?)
            }
        }))
    }

    fn entry(&mut self, call: &Call, at: bool) -> Option<Entry> {
        let (tid, args) = (call.trap.tid, call.trap.args);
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
