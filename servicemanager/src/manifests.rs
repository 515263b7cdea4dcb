//! The VINTF manifests, kept current.

use crate::clock::Moment;
use crate::logging::{self, Topic};
use android_image::vintf::{ApexStamp, Declarations};
use android_image::{FileError, Image};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::{Release, Uid};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How stale the accessors may be for a lookup, which should not cost a `stat` each.
const LOOKUP_STALENESS: Duration = Duration::from_millis(100);

/// Read at first use, and again when the APEX list changes or a file was bad.
#[derive(Debug)]
pub struct Vintf {
    root: PathBuf,
    dialect: Dialect,
    declarations: Declarations,
    stamp: ApexStamp,
    checked: Option<Moment>,
}

impl Vintf {
    pub fn new(root: &Path, dialect: Dialect) -> Vintf {
        let declarations = Declarations::default();
        let stamp = ApexStamp::new(Image::at(root), dialect.release);
        Vintf { root: root.into(), dialect, declarations, stamp, checked: None }
    }

    pub fn is_used(&self) -> bool {
        self.dialect.is_aidl() && self.dialect.partition != Partition::Vendor
    }

    pub fn current(&mut self) -> &Declarations {
        if !self.is_used() {
            return &self.declarations;
        }
        let first_use = self.checked.replace(Moment::now()).is_none();
        if self.stamp.update() || first_use || !self.declarations.errors().is_empty() {
            let fresh = Declarations::load(&self.root, self.dialect);
            let known = &self.declarations;
            log_news("ignoring a whole VINTF manifest", fresh.errors(), known.errors());
            log_news("VINTF", fresh.warnings(), known.warnings());
            self.declarations = fresh;
        }
        &self.declarations
    }

    /// Whether a VINTF-stable binder may have this name.
    pub fn allows_stable(&mut self, name: &str) -> bool {
        !self.is_used() || self.current().find(name).is_some()
    }

    fn can_have_accessor(&self, name: &str) -> bool {
        self.dialect.release >= Release::V15Qpr1 && name.contains('/')
    }

    pub fn accessor(&mut self, name: &str) -> Option<String> {
        self.can_have_accessor(name).then(|| self.current().accessor(name).map(String::from))?
    }

    pub fn recent_accessor(&mut self, name: &str) -> Option<String> {
        let is_recent = |checked: Moment| checked.elapsed() < LOOKUP_STALENESS;
        if self.can_have_accessor(name) && self.checked.is_some_and(is_recent) {
            return self.declarations.accessor(name).map(String::from);
        }
        self.accessor(name)
    }
}

/// The files may be read again and again, but each fault is logged once.
fn log_news(what: &str, faults: &[FileError], known: &[FileError]) {
    for fault in faults.iter().filter(|fault| !known.contains(fault)) {
        logging::throttled(Topic::Failure, Uid::ROOT, format_args!("{what}: {fault}"));
    }
}
