//! What stands at which path.

use crate::driver::ContextId;
use anyhow::{ensure, Result};
use std::path::{Component, Path, PathBuf};

pub const BINDERFS: &str = "/dev/binderfs";
/// Room for any name that binderfs takes.
pub const LONGEST_PATH: usize = 511;
/// What a file in `features` holds.
pub const FEATURE_IS_ON: &str = "1\n";

const STANDARD: [&str; 3] = ["binder", "vndbinder", "hwbinder"];
const FEATURES: [&str; 3] = ["oneway_spam_detection", "extended_error", "freeze_notification"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Device(ContextId),
    Control,
    Feature,
    /// One that holds another entry, and that the host lacks.
    Directory,
}

#[derive(Debug, Default)]
pub struct Devices {
    entries: Vec<(PathBuf, Entry)>,
    names: Vec<String>,
}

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
    /// The three standard devices, in /dev and in a binderfs, and `extra`.
    pub fn with(extra: &[PathBuf]) -> Result<Devices> {
        let mut devices = Devices::default();
        let binderfs = Path::new(BINDERFS);
        for name in STANDARD {
            let entry = devices.next_device();
            devices.add_device(binderfs.join(name));
            devices.add(Path::new("/dev").join(name), entry);
        }
        devices.add(binderfs.join("binder-control"), Entry::Control);
        for name in FEATURES {
            devices.add(binderfs.join("features").join(name), Entry::Feature);
        }
        for path in extra {
            let path = tidy(&std::path::absolute(path)?);
            ensure!(!path.is_dir(), "--device {} is a directory", path.display());
            let is_short = path.as_os_str().len() <= LONGEST_PATH;
            ensure!(is_short, "--device {} is longer than {LONGEST_PATH} bytes", path.display());
            if devices.get(&path).is_none() {
                devices.add_device(path);
            }
        }
        Ok(devices)
    }

    /// What [`Devices::add_device`] will make next.
    pub fn next_device(&self) -> Entry {
        Entry::Device(ContextId(self.names.len()))
    }

    /// A device with a context of its own.
    pub fn add_device(&mut self, path: PathBuf) {
        let entry = self.next_device();
        self.names.push(path.file_name().unwrap_or_default().to_string_lossy().into());
        self.add(path, entry);
    }

    fn add(&mut self, path: PathBuf, entry: Entry) {
        for directory in path.ancestors().skip(1) {
            if !directory.exists() && self.get(directory).is_none() {
                self.entries.push((directory.into(), Entry::Directory));
            }
        }
        self.entries.push((path, entry));
    }

    /// A name for each context, in order.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// All entries but the directories.
    pub fn files(&self) -> impl Iterator<Item = &(PathBuf, Entry)> {
        self.entries.iter().filter(|(_, entry)| *entry != Entry::Directory)
    }

    pub fn get(&self, path: &Path) -> Option<Entry> {
        self.entries.iter().find(|(known, _)| known == path).map(|known| known.1)
    }

    /// `directory` gives what a relative path starts from, and is asked only if it could matter.
    pub fn find(&self, path: &Path, directory: impl FnOnce() -> Option<PathBuf>) -> Option<Entry> {
        self.entries.iter().find(|(known, _)| known.file_name() == path.file_name())?;
        self.get(&tidy(&if path.is_absolute() { path.into() } else { directory()?.join(path) }))
    }
}
