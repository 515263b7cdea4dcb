//! Partitions that a zip holds as directories: a target-files zip, or a tree that was zipped.

use crate::archive::Archive;
use crate::destination::Job;
use crate::partitions;
use anyhow::Result;
use std::path::{Path, PathBuf};

pub struct TreeInZip {
    /// The directories around the partitions.
    prefix: String,
    /// Whether some partition has its properties, which loose files for flashing lack.
    pub is_whole: bool,
}

/// PowerShell 5 writes backslashes.
fn with_slashes(name: &str) -> String {
    name.replace('\\', "/")
}

/// What comes before the partition, in a name such as `dump/vendor/etc/…` or `SYSTEM/build.prop`.
fn prefix_of(name: &str) -> Option<String> {
    let name = with_slashes(name);
    let parts = Vec::from_iter(name.split('/'));
    let starts_partition = |pair: &[&str]| {
        partitions::by_name(pair[0]).is_some()
            && ["etc", "bin", "build.prop", "system"].contains(&pair[1])
    };
    let at = parts.windows(2).position(starts_partition)?;
    Some(parts[..at].iter().flat_map(|part| [part, "/"]).collect())
}

impl TreeInZip {
    pub fn find(names: &[String]) -> Option<TreeInZip> {
        let prefixes = names.iter().filter_map(|name| prefix_of(name));
        let prefix = prefixes.min_by_key(|prefix| prefix.matches('/').count())?;
        let tree = TreeInZip { prefix, is_whole: false };
        let is_whole = names.iter().any(|name| name.ends_with("build.prop") && tree.holds(name));
        Some(TreeInZip { is_whole, ..tree })
    }

    /// Whether the member is in one of its partitions.
    pub fn holds(&self, name: &str) -> bool {
        let name = with_slashes(name);
        let top = name.strip_prefix(&self.prefix).and_then(|path| path.split_once('/'));
        top.is_some_and(|(top, _)| partitions::by_name(top).is_some())
    }

    /// Where a member goes, if it is one of the device's files.
    fn place(&self, name: &str) -> Option<PathBuf> {
        let name = with_slashes(name);
        let path = name.strip_prefix(&self.prefix)?;
        let Some((top, rest)) = path.split_once('/') else {
            return (!path.is_empty() && !path.ends_with(".img")).then(|| path.into());
        };
        let top = match partitions::by_name(top).filter(|_| !top.ends_with("_b")) {
            Some(partition) => partition,
            None => Some(top).filter(|top| ["ROOT", "root", "apex"].contains(top))?,
        };
        Some(Path::new(top).join(rest).components().collect())
    }

    /// Gives the directory that it has made.
    pub fn extract(&self, archive: &mut Archive, job: &mut Job) -> Result<PathBuf> {
        let mut destination = job.destination()?;
        for name in archive.names() {
            if let Some(path) = self.place(&name) {
                archive.extract(&name, &path, job, &mut destination)?;
            }
        }
        Ok(destination.root)
    }
}
