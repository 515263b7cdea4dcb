//! VINTF: which HAL instances a device's manifests declare.

mod manifest;
mod sources;
#[cfg(test)]
mod tests;
mod xml;

use crate::clock::Moment;
use crate::logging::{self, Topic};
use crate::{platform, FileError};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::{Release, Uid};
use manifest::Manifest;
use sources::{ApexStamp, Sources};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How stale the accessors may be for a lookup, which should not cost a `stat` each.
const LOOKUP_STALENESS: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Device,
    Framework,
}

impl Side {
    pub fn name(self) -> &'static str {
        match self {
            Side::Device => "device",
            Side::Framework => "framework",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// `package.IFoo/instance`, or `package/instance` for a native HAL.
    pub name: String,
    pub side: Side,
    pub file: PathBuf,
    pub line: u32,
    pub updatable_via_apex: Option<String>,
    pub accessor: Option<String>,
    pub connection: Option<(String, u16)>,
    /// Served only inside a virtual machine, so it does not count as declared here.
    pub vm_only: bool,
}

/// The merged manifests: the device's instances, then the framework's.
#[derive(Debug, Default)]
pub struct Declarations {
    instances: Vec<Instance>,
    by_name: HashMap<String, Vec<usize>>,
    errors: Vec<FileError>,
}

impl Declarations {
    /// Reads a device's tree as that release's daemon does. A bad file voids its whole manifest.
    pub fn load(root: &Path, dialect: Dialect) -> Declarations {
        Declarations::merge(Sources { root, dialect, property: &platform::property }.read())
    }

    /// Reads one manifest file on its own.
    pub fn from_file(path: &Path, release: Release) -> Declarations {
        Declarations::single(Manifest::read(path, release, None))
    }

    /// As [`Self::from_file`], for bytes already read.
    pub fn from_bytes(path: &Path, bytes: &[u8], release: Release) -> Declarations {
        Declarations::single(Manifest::parse(path, bytes, release, None))
    }

    fn single(read: Result<Manifest, FileError>) -> Declarations {
        Declarations::merge(match read {
            Ok(manifest) => (vec![manifest], vec![]),
            Err(error) => (vec![], vec![error]),
        })
    }

    fn merge((manifests, errors): (Vec<Manifest>, Vec<FileError>)) -> Declarations {
        let instances: Vec<_> = manifests.into_iter().flat_map(Manifest::into_instances).collect();
        let mut by_name: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, instance) in instances.iter().enumerate() {
            by_name.entry(instance.name.clone()).or_default().push(index);
        }
        Declarations { instances, by_name, errors }
    }

    pub fn instances(&self) -> &[Instance] {
        &self.instances
    }

    pub fn errors(&self) -> &[FileError] {
        &self.errors
    }

    fn named(&self, name: &str) -> impl Iterator<Item = &Instance> {
        self.by_name.get(name).into_iter().flatten().map(|&index| &self.instances[index])
    }

    /// The declaration that makes `name` count as declared.
    pub fn find(&self, name: &str) -> Option<&Instance> {
        self.named(name).find(|instance| !instance.vm_only)
    }

    /// Where both manifests declare an instance, the framework's says how to reach it.
    fn reachable_as(&self, name: &str) -> Option<&Instance> {
        self.named(name).find(|i| i.side == Side::Framework).or_else(|| self.named(name).next())
    }

    pub(crate) fn connection(&self, name: &str) -> Option<(String, u16)> {
        self.reachable_as(name)?.connection.clone()
    }

    pub(crate) fn updatable_via_apex(&self, name: &str) -> Option<&str> {
        self.named(name).next()?.updatable_via_apex.as_deref()
    }

    pub(crate) fn names_updatable_via(&self, apex: &str) -> Vec<String> {
        let updatable = |instance: &&Instance| instance.updatable_via_apex.as_deref() == Some(apex);
        self.instances.iter().filter(updatable).map(|instance| instance.name.clone()).collect()
    }

    /// Each manifest's names in order, the device's first.
    pub(crate) fn names_of_interface(&self, interface: &str) -> Vec<String> {
        let implements = |i: &&Instance| !i.vm_only && i.name.split('/').next() == Some(interface);
        let mut found: Vec<_> =
            self.instances.iter().filter(implements).map(|i| (i.side, &i.name)).collect();
        found.sort_unstable();
        found.dedup();
        found.into_iter().map(|(_, name)| name.clone()).collect()
    }
}

/// The daemon's view: read at first use, and again when the APEX list changes or a file was bad.
#[derive(Debug)]
pub(crate) struct Vintf {
    root: PathBuf,
    dialect: Dialect,
    declarations: Declarations,
    stamp: ApexStamp,
    checked: Option<Moment>,
}

impl Vintf {
    pub fn new(root: &Path, dialect: Dialect) -> Vintf {
        let (declarations, stamp) = (Declarations::default(), ApexStamp::new(root));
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
        if self.stamp.update() || first_use || !self.declarations.errors.is_empty() {
            let fresh = Declarations::load(&self.root, self.dialect);
            for error in fresh.errors.iter().filter(|e| !self.declarations.errors.contains(e)) {
                let line = format_args!("ignoring a whole VINTF manifest: {error}");
                logging::throttled(Topic::Failure, Uid::ROOT, line);
            }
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
        self.can_have_accessor(name).then(|| self.current().reachable_as(name)?.accessor.clone())?
    }

    pub fn recent_accessor(&mut self, name: &str) -> Option<String> {
        let is_recent = |checked: Moment| checked.elapsed() < LOOKUP_STALENESS;
        if self.can_have_accessor(name) && self.checked.is_some_and(is_recent) {
            return self.declarations.reachable_as(name)?.accessor.clone();
        }
        self.accessor(name)
    }
}
