//! The Binder devices that exist.

use binder_ipc::{Device, OpenError};
use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

/// What a device is for, which only its name tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    System,
    Vendor,
    Hidl,
}

impl Purpose {
    pub fn of(node: &Path) -> Purpose {
        let name = node.file_name().unwrap_or_default().to_string_lossy();
        if name.contains("hwbinder") {
            Purpose::Hidl
        } else if name.contains("vndbinder") {
            Purpose::Vendor
        } else {
            Purpose::System
        }
    }
}

/// Only nodes with "binder" in their path are opened: opening another device can set it off.
pub fn existing(wanted: &Path) -> Vec<String> {
    // With path traps the shim's devices are in no directory listing.
    let mut paths = ["/dev/binder", "/dev/vndbinder", "/dev/hwbinder"].map(PathBuf::from).to_vec();
    let beside = wanted.parent().unwrap_or(wanted);
    for directory in [Path::new("/dev"), Path::new("/dev/binderfs"), wanted, beside] {
        let Ok(entries) = fs::read_dir(directory) else { continue };
        paths.extend(entries.flatten().map(|entry| entry.path()));
    }
    let is_node = |path: &PathBuf| {
        path.to_string_lossy().contains("binder")
            && !path.ends_with("binder-control")
            && fs::metadata(path).is_ok_and(|metadata| metadata.file_type().is_char_device())
            && matches!(Device::open(path, 4096), Ok(_) | Err(OpenError::Forbidden(_)))
    };
    paths.retain(is_node);
    let mut nodes = Vec::from_iter(paths.iter().map(|path| path.display().to_string()));
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// The other devices that a manager of our kind may hold, each under one name.
pub fn others(own: &Path) -> Vec<String> {
    let resolved = |path: &Path| fs::canonicalize(path).unwrap_or(path.into());
    let mut seen = std::collections::HashSet::from([resolved(own)]);
    let mut nodes = existing(own);
    nodes.retain(|node| {
        Purpose::of(node.as_ref()) != Purpose::Hidl && seen.insert(resolved(node.as_ref()))
    });
    nodes
}
