//! What the merged manifests declare.

use super::instance::{Instance, Side};
use super::manifest::{Manifest, Rules};
use super::sources::{self, Reading};
use crate::{FileError, Image};
use binder_ipc::dialect::Dialect;
use binder_ipc::Release;
use foldhash::HashMap;
use std::path::Path;

/// The merged manifests: the device's instances, then the framework's.
#[derive(Debug, Default)]
pub struct Declarations {
    instances: Vec<Instance>,
    by_name: HashMap<String, Vec<usize>>,
    errors: Vec<FileError>,
    warnings: Vec<FileError>,
}

impl Declarations {
    /// Reads a device's tree as that release's daemon does. A bad file voids its whole manifest.
    pub fn load(root: &Path, dialect: Dialect) -> Declarations {
        Declarations::of(&Image::at(root), dialect)
    }

    /// As [`Self::load`], for an image that may have properties assumed.
    pub fn of(image: &Image, dialect: Dialect) -> Declarations {
        Declarations::merge(sources::read(image, dialect))
    }

    /// Reads one manifest file on its own.
    pub fn from_file(path: &Path, release: Release) -> Declarations {
        Declarations::single(Manifest::read(path, Rules::of(release), None))
    }

    /// As [`Self::from_file`], for bytes already read.
    pub fn from_bytes(path: &Path, bytes: &[u8], release: Release) -> Declarations {
        Declarations::single(Manifest::parse(path, bytes, Rules::of(release), None))
    }

    fn single(read: Result<Manifest, FileError>) -> Declarations {
        let mut reading = Reading::default();
        match read {
            Ok(mut manifest) => {
                reading.warnings.append(&mut manifest.warnings);
                reading.manifests.push(manifest);
            }
            Err(error) => reading.errors.push(error),
        }
        Declarations::merge(reading)
    }

    fn merge(Reading { manifests, errors, warnings, .. }: Reading) -> Declarations {
        let instances: Vec<_> = manifests.into_iter().flat_map(Manifest::into_instances).collect();
        let mut by_name: HashMap<String, Vec<usize>> = HashMap::default();
        for (index, instance) in instances.iter().enumerate() {
            by_name.entry(instance.name.clone()).or_default().push(index);
        }
        Declarations { instances, by_name, errors, warnings }
    }

    pub fn instances(&self) -> &[Instance] {
        &self.instances
    }

    /// Each of these has voided a whole manifest.
    pub fn errors(&self) -> &[FileError] {
        &self.errors
    }

    /// Faults that were passed over, as stock passes over them.
    pub fn warnings(&self) -> &[FileError] {
        &self.warnings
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
        let in_framework = self.named(name).find(|instance| instance.side == Side::Framework);
        in_framework.or_else(|| self.named(name).next())
    }

    pub fn accessor(&self, name: &str) -> Option<&str> {
        self.reachable_as(name)?.accessor.as_deref()
    }

    pub fn connection(&self, name: &str) -> Option<(String, u16)> {
        self.reachable_as(name)?.connection.clone()
    }

    pub fn updatable_via_apex(&self, name: &str) -> Option<&str> {
        self.named(name).next()?.updatable_via_apex.as_deref()
    }

    pub fn names_updatable_via(&self, apex: &str) -> Vec<String> {
        let updatable = |instance: &&Instance| instance.updatable_via_apex.as_deref() == Some(apex);
        self.instances.iter().filter(updatable).map(|instance| instance.name.clone()).collect()
    }

    /// Each manifest's names in order, the device's first.
    pub fn names_of_interface(&self, interface: &str) -> Vec<String> {
        let mut found = Vec::new();
        for instance in self.instances.iter().filter(|instance| !instance.vm_only) {
            if instance.name.split('/').next() == Some(interface) {
                found.push((instance.side, &instance.name));
            }
        }
        found.sort_unstable();
        found.dedup();
        found.into_iter().map(|(_, name)| name.clone()).collect()
    }
}
