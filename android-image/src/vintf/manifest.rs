//! One manifest file, and how files merge.

use super::hal::{parse_version, Format, Hal, HalReader, Version};
use super::instance::{Instance, Side};
use super::xml::{self, Element};
use crate::{text_file, FaultKind, FileError, Place};
use binder_ipc::Release;
use foldhash::HashSet;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub const SCHEMA_THAT_FORBIDS_REPEATS: Version = (6, 0);

/// Which libvintf reads the files.
#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub release: Release,
    newest_schema: Version,
}

impl Rules {
    /// Android 16 reads schema 9.0. What 17 reads is not known, so it has no limit.
    pub fn of(release: Release) -> Rules {
        let newest_schema = if release < Release::V17 { (9, 0) } else { (u32::MAX, 0) };
        Rules { release, newest_schema }
    }

    pub fn admit_schema_of(&mut self, path: &Path) {
        let Ok(root) = xml::read(path, "manifest") else { return };
        if let Some(schema) = schema(&root) {
            self.newest_schema = self.newest_schema.max(schema);
        }
    }
}

pub fn schema(root: &Element) -> Option<Version> {
    parse_version(root.attribute("version")?)
}

/// Entries override or repeat only those of their own package, so merging looks at no others.
#[derive(Clone, Debug, Default)]
struct Package {
    hals: Vec<Hal>,
    aidl_names: HashSet<String>,
}

impl Package {
    fn remove_overridden_by(&mut self, hal: &Hal) {
        self.hals.retain(|old| !hal.overrides(old));
        // AIDL entries share one major version, so they all stay or all go.
        if self.hals.iter().all(|old| old.format != Format::Aidl) {
            self.aidl_names.clear();
        }
    }

    fn note_aidl_name(&mut self, new: &Instance) -> Result<(), FileError> {
        if self.aidl_names.insert(new.name.clone()) {
            return Ok(());
        }
        let mut instances = self.hals.iter().flat_map(|hal| &hal.instances);
        let old = instances.find(|old| old.name == new.name).unwrap_or(new);
        let place = Place::at(&old.file, old.line);
        let message = format!("{} is already declared at {place}", new.name);
        Err(FileError::at(&new.file, new.line, message).of_kind(FaultKind::AlreadyDeclared))
    }
}

#[derive(Clone, Debug)]
pub struct Manifest {
    pub side: Side,
    pub target_level: Option<u32>,
    file: PathBuf,
    line: u32,
    forbids_repeats: bool,
    packages: BTreeMap<String, Package>,
    pub warnings: Vec<FileError>,
}

impl Manifest {
    /// `apex` is the APEX that the file is in.
    pub fn read(path: &Path, rules: Rules, apex: Option<&str>) -> Result<Manifest, FileError> {
        Manifest::parse(path, &text_file::read(path)?, rules, apex)
    }

    pub fn parse(
        path: &Path,
        bytes: &[u8],
        rules: Rules,
        apex: Option<&str>,
    ) -> Result<Manifest, FileError> {
        let root = xml::parse(path, bytes, "manifest")?;
        let fault = |message: &str| FileError::at(path, root.line, message);
        let schema = schema(&root);
        let schema = schema.ok_or_else(|| fault("<manifest> needs a version such as \"1.0\""))?;
        let Rules { release, newest_schema: (major, minor) } = rules;
        if schema > rules.newest_schema {
            let fault = fault(&format!("the manifest's version is newer than {major}.{minor}"));
            return Err(fault.of_kind(FaultKind::NewerSchema));
        }
        let side = match root.attribute("type") {
            Some("device") => Side::Device,
            Some("framework") => Side::Framework,
            _ => return Err(fault("<manifest> needs type=\"device\" or type=\"framework\"")),
        };
        let mut reader = HalReader { path, side, release, schema, apex, warnings: Vec::new() };
        let mut manifest = Manifest {
            side,
            target_level: match side {
                Side::Device => reader.level(&root, "target-level")?,
                Side::Framework => None,
            },
            file: path.into(),
            line: root.line,
            forbids_repeats: release >= Release::V14 && schema >= SCHEMA_THAT_FORBIDS_REPEATS,
            packages: BTreeMap::new(),
            warnings: Vec::new(),
        };
        for element in root.children("hal") {
            manifest.add(reader.hal(element)?)?;
        }
        manifest.warnings = reader.warnings;
        Ok(manifest)
    }

    pub fn merge(&mut self, other: Manifest) -> Result<(), FileError> {
        let conflict = |kind, what: String| {
            let message = format!("{what} of {}", Place::whole(&self.file));
            Err(FileError::at(&other.file, other.line, message).of_kind(kind))
        };
        if other.side != self.side {
            let what = format!("its type differs from the type \"{}\"", self.side.name());
            return conflict(FaultKind::OtherSide, what);
        }
        if let Some((ours, theirs)) = self.target_level.zip(other.target_level) {
            if ours != theirs {
                let what = format!("target-level {theirs} differs from the level {ours}");
                return conflict(FaultKind::TargetLevel, what);
            }
        }
        self.target_level = self.target_level.or(other.target_level);
        for package in other.packages.into_values() {
            for hal in package.hals {
                self.add(hal)?;
            }
        }
        Ok(())
    }

    fn add(&mut self, hal: Hal) -> Result<(), FileError> {
        let package = self.packages.entry(hal.package.clone()).or_default();
        if hal.is_override {
            package.remove_overridden_by(&hal);
        }
        if self.forbids_repeats && hal.format == Format::Aidl {
            for instance in &hal.instances {
                package.note_aidl_name(instance)?;
            }
        }
        package.hals.push(hal);
        Ok(())
    }

    /// Drops the framework entries that are not meant for a device of this level.
    pub fn keep_for_level(&mut self, level: Option<u32>) {
        let is_meant = |hal: &Hal| match level {
            Some(level) => {
                (hal.min_level.unwrap_or(0)..=hal.max_level.unwrap_or(u32::MAX)).contains(&level)
            }
            None => hal.min_level.is_none(),
        };
        for package in self.packages.values_mut() {
            package.hals.retain(is_meant);
        }
    }

    pub fn into_instances(self) -> impl Iterator<Item = Instance> {
        let hals = self.packages.into_values().flat_map(|package| package.hals);
        hals.flat_map(|hal| hal.instances)
    }
}
