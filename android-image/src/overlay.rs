//! A few files laid over an image, by their paths on the device.

use crate::layout::PARTITIONS;
use crate::FileError;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// It is meant for a few, and a whole partition has fewer than this.
const MAX_ENTRIES: usize = 20_000;

/// Each key is a path on the device with its links followed, and each value a place on the host.
#[derive(Clone, Debug, Default)]
pub struct Overlay {
    files: BTreeMap<PathBuf, PathBuf>,
    directories: BTreeMap<PathBuf, PathBuf>,
    /// The contexts and CIL files, which add to the image's and hide none.
    additions: Vec<(PathBuf, PathBuf)>,
}

fn is_an_addition(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_selinux = path.parent().is_some_and(|directory| directory.ends_with("etc/selinux"));
    is_selinux && (name.ends_with("_contexts") || name.ends_with(".cil"))
}

impl Overlay {
    /// A later directory wins. `real_path` follows the image's own links.
    pub fn read(
        directories: &[PathBuf],
        real_path: &dyn Fn(&Path) -> PathBuf,
    ) -> Result<Overlay, FileError> {
        let mut overlay = Overlay::default();
        for directory in directories {
            overlay.add(directory, Path::new("/"), real_path)?;
            if !PARTITIONS.iter().chain(&["apex"]).any(|top| directory.join(top).is_dir()) {
                let why = "an overlay has each file at its path on the device, such as \
                    vendor/etc/init/fan.rc, and this has no vendor, system or other partition";
                return Err(FileError::whole(directory, why));
            }
        }
        Ok(overlay)
    }

    fn add(
        &mut self,
        place: &Path,
        directory: &Path,
        real_path: &dyn Fn(&Path) -> PathBuf,
    ) -> Result<(), FileError> {
        let entries = place.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let mut entries = entries.map_err(|error| FileError::unread(place, error))?;
        entries.sort_by_key(|entry| entry.file_name());
        for entry in entries {
            if self.files.len() + self.directories.len() + self.additions.len() > MAX_ENTRIES {
                let why = format!("an overlay has at most {MAX_ENTRIES} files");
                return Err(FileError::whole(place, why));
            }
            let path = directory.join(entry.file_name());
            if path == Path::new("/.git") {
                continue;
            }
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                let path = real_path(&path);
                self.directories.insert(path.clone(), entry.path());
                self.add(&entry.path(), &path, real_path)?;
            } else if is_an_addition(&path) {
                self.additions.push((path, entry.path()));
            } else {
                self.files.insert(path, entry.path());
            }
        }
        Ok(())
    }

    /// What stands at `path`, where the image has `below`.
    pub fn place(&self, path: &Path, below: PathBuf) -> PathBuf {
        let new_directory = || self.directories.get(path).filter(|_| !below.is_dir());
        self.files.get(path).or_else(new_directory).cloned().unwrap_or(below)
    }

    pub fn names_in<'a>(&'a self, directory: &'a Path) -> impl Iterator<Item = OsString> + 'a {
        let paths = self.files.keys().chain(self.directories.keys());
        let inside = paths.filter(move |path| path.parent() == Some(directory));
        inside.filter_map(|path| path.file_name().map(OsString::from))
    }

    /// The paths on the device of those that replace a file, or are new.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.files.keys().map(PathBuf::as_path)
    }

    /// The path on the device of each, and its place.
    pub fn additions(&self) -> &[(PathBuf, PathBuf)] {
        &self.additions
    }
}
