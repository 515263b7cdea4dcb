//! Where an image keeps each partition: beside the others, inside one, or as the image itself.

use crate::text_file::is_absent;
use crate::FileError;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

/// A partition comes after any that can hold it.
pub const PARTITIONS: [&str; 5] = ["system", "system_ext", "product", "vendor", "odm"];

#[derive(Clone, Debug)]
pub struct Layout {
    root: PathBuf,
    /// What the device has as `/`. A system image holds it, with /system inside.
    device_root: PathBuf,
    partitions: Vec<(&'static str, PathBuf)>,
}

impl Layout {
    pub fn of(root: &Path) -> Layout {
        let holds_system = |it: &PathBuf| holds_files(it) && holds_files(&it.join("system"));
        let system_image = spellings(root, "system").find(holds_system);
        let device_root = system_image.unwrap_or_else(|| root.into());
        let mut layout = Layout { root: root.into(), device_root, partitions: Vec::new() };
        for name in PARTITIONS {
            if let Some(place) = layout.search(name) {
                layout.partitions.push((name, place));
            }
        }
        layout
    }

    /// The device's root directory comes with its system.
    pub fn replaced_by(self, mut later: Layout) -> Layout {
        let mut partitions = self.partitions.clone();
        for (name, place) in std::mem::take(&mut later.partitions) {
            let is_new = self.partition(name).is_none();
            if is_new || is_more_than_links(&place) {
                partitions.retain(|(known, _)| *known != name);
                partitions.push((name, place));
            }
        }
        let system = partitions.iter().find(|(name, _)| *name == "system");
        let has_later_system = system.map(|it| it.1.as_path()) != self.partition("system");
        Layout { partitions, ..if has_later_system { later } else { self } }
    }

    fn search(&self, name: &str) -> Option<PathBuf> {
        if self.is_the_tree_itself(name) {
            return Some(self.root.clone());
        }
        let mut candidates = Vec::new();
        if name != "system" || self.device_root == self.root {
            candidates.extend(spellings(&self.root, name));
        }
        candidates.push(self.device_root.join(name));
        let host = if name == "odm" { "vendor" } else { "system" };
        candidates.extend(self.partition(host).map(|host| host.join(name)));

        let places = Vec::from_iter(candidates.iter().filter(|path| holds_files(path)));
        // A directory that holds only links stands in for a partition that is elsewhere.
        let real = places.iter().find(|place| holds_files(&place.join("etc")));
        real.or(places.first()).map(|&place| place.clone())
    }

    fn is_the_tree_itself(&self, name: &str) -> bool {
        let prefix = if name == "system" { "plat" } else { name };
        let has = |kind| self.root.join(format!("etc/selinux/{prefix}_{kind}_contexts")).is_file();
        // A root directory has `etc` as a link into /system.
        holds_files(&self.root.join("etc")) && (has("service") || has("file"))
    }

    pub fn partition(&self, name: &str) -> Option<&Path> {
        let found = self.partitions.iter().find(|(known, _)| *known == name);
        found.map(|(_, place)| place.as_path())
    }

    /// Where an entry of the device's root directory is.
    pub fn top_level(&self, name: &OsStr) -> PathBuf {
        if let Some(place) = name.to_str().and_then(|name| self.partition(name)) {
            return place.into();
        }
        let beside = self.root.join(name);
        let inside = self.device_root.join(name);
        let is_there = |path: &Path| path.symlink_metadata().is_ok();
        if !is_there(&beside) && is_there(&inside) {
            return inside;
        }
        beside
    }
}

/// As on the device, as unpacked from a super image, and as in a target-files archive.
fn spellings(root: &Path, name: &str) -> impl Iterator<Item = PathBuf> {
    [name.into(), format!("{name}_a"), name.to_ascii_uppercase()]
        .map(|it| root.join(it))
        .into_iter()
}

/// A mount point is an empty directory, and says nothing of where its partition is.
pub fn holds_files(path: &Path) -> bool {
    !path.is_symlink() && path.read_dir().is_ok_and(|mut entries| entries.next().is_some())
}

/// A dump that was kept in Git has small files in place of links, so only a directory shows it.
fn is_more_than_links(place: &Path) -> bool {
    let mut entries = place.read_dir().into_iter().flatten().flatten();
    entries
        .any(|it| it.file_type().is_ok_and(|kind| kind.is_dir()) || it.file_name() == "build.prop")
}

/// A partition that we may not list would otherwise seem to be absent.
pub fn ensure_readable(root: &Path) -> Result<(), FileError> {
    let holders = ["", "system", "system/system", "vendor"].map(|it| root.join(it));
    let places = holders.iter().flat_map(|holder| PARTITIONS.map(|name| spellings(holder, name)));
    for place in places.flatten().filter(|place| !place.is_symlink()) {
        match place.read_dir() {
            Err(error) if !is_absent(&error) => return Err(FileError::unread(&place, error)),
            _ => {}
        }
    }
    Ok(())
}
