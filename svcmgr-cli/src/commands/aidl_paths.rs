//! The option that names `.aidl` files.

use crate::aidl::Library;
use anyhow::{Context, Result};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub struct AidlPaths {
    /// An .aidl file, or a directory to search in depth; repeatable
    #[arg(long, value_name = "PATH", env = "SVCMGR_AIDL", value_delimiter = ':')]
    aidl: Vec<std::ffi::OsString>,
}

impl AidlPaths {
    pub fn open(&self) -> Result<Library> {
        self.open_if_given()?
            .context("a method's name needs the .aidl files: give --aidl PATH, or set SVCMGR_AIDL")
    }

    pub fn open_if_given(&self) -> Result<Option<Library>> {
        let paths =
            Vec::from_iter(self.aidl.iter().filter(|path| !path.is_empty()).map(PathBuf::from));
        (!paths.is_empty()).then(|| Library::open(&paths)).transpose()
    }
}
