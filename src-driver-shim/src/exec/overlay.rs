//! An overlay's files, copied and laid over the partitions and APEXes that they belong to.

use super::root::Entry;
use android_image::Image;
use anyhow::{Context, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

const COPIES: &str = "dev/.shim/overlay";

fn read(file: &Path) -> Result<Vec<u8>> {
    fs::read(file).with_context(|| file.display().to_string())
}

pub fn entries(image: &Image) -> Result<Vec<(PathBuf, Entry)>> {
    let Some(overlay) = image.overlay() else { return Ok(Vec::new()) };
    let mut files = BTreeMap::new();
    for path in overlay.files() {
        files.insert(path, read(&image.path(path))?);
    }
    for (path, addition) in overlay.additions() {
        let own =
            files.entry(path).or_insert_with(|| fs::read(image.path(path)).unwrap_or_default());
        own.push(b'\n');
        own.extend(read(addition)?);
    }
    let mut entries = Vec::new();
    let mut mount_points = BTreeSet::new();
    for (path, bytes) in files {
        let path = path.strip_prefix("/")?;
        let depth = if path.starts_with("apex") { 2 } else { 1 };
        let mount_point = PathBuf::from_iter(path.iter().take(depth));
        let is_mounted =
            depth == 2 || image.partitions().iter().any(|(name, _)| mount_point == Path::new(name));
        if is_mounted && mount_point != path {
            entries.push((Path::new(COPIES).join(path), Entry::File(bytes)));
            mount_points.insert(mount_point);
        }
    }
    let over = |path: PathBuf| (path.clone(), Entry::Over(Path::new(COPIES).join(path)));
    entries.extend(mount_points.into_iter().map(over));
    Ok(entries)
}
