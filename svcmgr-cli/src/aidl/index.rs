//! Where the `.aidl` files are. No file is opened, so that a whole source tree costs little.

use anyhow::{Context, Result};
use std::collections::HashMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

/// What AOSP's build puts into its output directory, which is full of copies.
const OUTPUT_MARK: &str = ".out-dir";

/// The files under each stem.
pub type Index = HashMap<String, Vec<PathBuf>>;

#[derive(Default)]
struct Found {
    files: Vec<PathBuf>,
    directories: Vec<PathBuf>,
}

pub fn build(paths: &[PathBuf]) -> Result<Index> {
    let mut found = Found::default();
    for path in paths {
        let path = path.canonicalize().with_context(|| format!("--aidl {}", path.display()))?;
        match path.is_dir() {
            true => found.directories.push(path),
            false => found.files.push(path),
        }
    }
    while !found.directories.is_empty() {
        for mut more in list_all(&std::mem::take(&mut found.directories)) {
            found.files.append(&mut more.files);
            found.directories.append(&mut more.directories);
        }
    }
    found.files.sort_unstable();
    found.files.dedup();
    let mut index = Index::new();
    for file in found.files {
        let stem = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        index.entry(stem).or_default().push(file);
    }
    Ok(index)
}

/// One level of the tree, on every core.
fn list_all(directories: &[PathBuf]) -> Vec<Found> {
    let next = AtomicUsize::new(0);
    let work = || {
        let mut found = Found::default();
        while let Some(directory) = directories.get(next.fetch_add(1, Ordering::Relaxed)) {
            list(directory, &mut found);
        }
        found
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| {
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, work).ok();
        let helpers = Vec::from_iter((1..cores.min(directories.len())).filter_map(spawn));
        let mut all = vec![work()];
        all.extend(helpers.into_iter().filter_map(|helper| helper.join().ok()));
        all
    })
}

/// Links to directories are not followed, so there are no loops.
fn list(directory: &Path, found: &mut Found) {
    let mut directories = Vec::new();
    for entry in directory.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name();
        if name == OUTPUT_MARK {
            return;
        }
        if name.as_encoded_bytes().starts_with(b".") {
            continue;
        }
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            directories.push(entry.path());
        } else if Path::new(&name).extension() == Some(OsStr::new("aidl")) {
            found.files.push(entry.path());
        }
    }
    found.directories.append(&mut directories);
}
