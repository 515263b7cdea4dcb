//! The files of a booted world.

use android_image::tools::booted;
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// The programs' /data, or a link to it.
    Data,
    /// Their /dev/socket.
    Sockets,
    /// Their /dev/__properties__.
    Properties,
    /// The socket that takes requests.
    Requests,
    /// The list of what `--bind` gives to all of them.
    Binds,
    /// A link to this program.
    Shim,
    /// What the service managers run to have a service started.
    StartCommand,
    /// The socket on which they say that they are ready.
    Readiness,
}

impl Place {
    pub fn path(self) -> PathBuf {
        Path::new(booted::DIRECTORY).join(match self {
            Place::Data => "data",
            Place::Sockets => "socket",
            Place::Properties => "properties",
            Place::Requests => "socket/property_service",
            Place::Binds => "binds",
            Place::Shim => "binder-shim",
            Place::StartCommand => "start",
            Place::Readiness => "readiness",
        })
    }
}

/// For `--data`. Returns its absolute path.
pub fn make_data_directory(directory: &Path) -> Result<PathBuf> {
    let made = std::fs::create_dir_all(directory).and_then(|()| directory.canonicalize());
    made.with_context(|| format!("cannot make {}", directory.display()))
}
