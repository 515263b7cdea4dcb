//! The rules that are in force.

use super::grants::Grants;
use super::reload::{Reloaded, Reloader};
use super::rules_format;
use android_image::FileError;
use binder_ipc::report::Permission;
use std::path::{Path, PathBuf};

#[derive(Debug)]
pub struct Rules {
    file: PathBuf,
    grants: Reloaded<Grants>,
}

impl Rules {
    pub(super) fn open(file: &Path, reloader: &mut Reloader) -> Result<Rules, FileError> {
        let source = file.to_owned();
        let grants = reloader.keep("rules", move || rules_format::read(&source))?;
        Ok(Rules { file: file.into(), grants })
    }

    pub fn file(&self) -> &Path {
        &self.file
    }

    pub fn reload_failure(&self) -> Option<String> {
        self.grants.failure()
    }

    pub fn current(&mut self) -> &Grants {
        self.grants.refresh();
        self.grants.value()
    }

    /// Why the rules do not allow it: the nearest one leaves the caller out, or there is none.
    pub fn explain(&self, what: Permission, name: &str) -> String {
        let file = self.file.display();
        match self.grants.value().nearest(what, name) {
            Some(rule) => format!(
                "no rule allows it; the nearest, {file}:{}, is for {}",
                rule.line, rule.subject
            ),
            None => format!("no rule in {file} allows it to anyone, so it is denied by default"),
        }
    }
}
