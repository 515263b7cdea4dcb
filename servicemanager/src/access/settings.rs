//! What the access checks are made from, and why that can fail.

use android_image::contexts::Contexts;
use android_image::{FileError, Image};
use binder_ipc::dialect::Dialect;
use std::path::PathBuf;

const LOGGED_WARNINGS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum SelinuxMode {
    /// Enforce SELinux if the kernel's policy has the service_manager class
    Auto,
    /// Enforce SELinux, and refuse to start if that is not possible
    Require,
    /// Do not ask SELinux. Android's rules about uids still apply
    Off,
}

/// Where the labels come from, kept for reloads.
#[derive(Debug)]
pub struct ContextsSource {
    pub files: Vec<PathBuf>,
    pub image: Image,
    pub dialect: Dialect,
}

impl ContextsSource {
    pub(super) fn load(&self) -> Result<Contexts, FileError> {
        let contexts = Contexts::of(&self.files, &self.image.afresh(), self.dialect);
        for warning in contexts.warnings().iter().take(LOGGED_WARNINGS) {
            log::warn!("{warning}");
        }
        match contexts.errors().first() {
            Some(error) => Err(error.clone()),
            None => Ok(contexts),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error("cannot enforce SELinux: {0}; mend that, or pass --selinux off to run without it")]
    Selinux(String),
    #[error("{0}; mend it, or name other files with --service-contexts or --root")]
    Contexts(#[from] FileError),
    #[cfg_attr(target_os = "android", allow(dead_code))]
    #[error("{0}; mend it, or name another file with --sepolicy")]
    PolicyFile(FileError),
    #[cfg_attr(target_os = "android", allow(dead_code))]
    #[error("{0}; mend it, or name another file with --rules")]
    Rules(FileError),
}
