//! Faults for which a release's libvintf voids a manifest, and our daemon does not.
//!
//! Most concern HIDL entries, which the daemon has no use for. They still stop a phone from
//! booting, since `hwservicemanager` reads the same files.

use super::hal::{major_versions, parse_version, Format, Version};
use super::manifest::{schema, SCHEMA_THAT_FORBIDS_REPEATS};
use super::sources::{self, SYSTEM_MANIFEST};
use super::xml::{self, Element};
use crate::{text_file, FaultKind, FileError, Image, Place};
use binder_ipc::dialect::Dialect;
use binder_ipc::Release;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

const SCHEMA_THAT_CHECKS_AIDL_TRANSPORTS: Version = (5, 0);
/// libvintf files every AIDL entry under one made-up major version.
const AIDL_MAJOR: u32 = u32::MAX;

/// What stock would reject in the image, beyond [`Declarations::errors`](super::Declarations::errors).
pub fn objections(image: &Image, dialect: Dialect) -> Vec<FileError> {
    let own_schema = read(&image.path(SYSTEM_MANIFEST)).as_ref().and_then(schema);
    let newest = newest_schema(dialect.release, own_schema);
    let manifests = sources::read(image, dialect).files;
    manifests.iter().flat_map(|files| examine(files, dialect.release, newest)).collect()
}

/// The same for one file on its own.
pub fn objections_to_file(path: &Path, release: Release) -> Vec<FileError> {
    examine(&[path.into()], release, newest_schema(release, None))
}

/// The system's own manifest has its libvintf's version, which tells quarterly releases apart.
fn newest_schema(release: Release, own: Option<Version>) -> Option<Version> {
    let (earliest, latest) = match release {
        Release::V11 => (2, 2),
        Release::V12 | Release::V12L => (4, 4),
        Release::V13 => (5, 5),
        Release::V14 => (7, 8),
        Release::V15 | Release::V15Qpr1 => (8, 9),
        _ => return None,
    };
    Some((own.map_or(latest, |own| own.0.clamp(earliest, latest)), 0))
}

fn read(path: &Path) -> Option<Element> {
    xml::parse(path, &text_file::read(path).ok()?, "manifest").ok()
}

fn examine(files: &[PathBuf], release: Release, newest: Option<Version>) -> Vec<FileError> {
    let mut faults = Vec::new();
    let mut claims = Claims::default();
    let mut first_schema = None;
    for path in files {
        let Some(root) = read(path) else { continue };
        let Some(schema) = schema(&root) else { continue };
        if let Some((major, minor)) = newest.filter(|&newest| schema > newest && schema.0 <= 9) {
            let message = format!(
                "the manifest's version is newer than {major}.{minor}, the newest that Android \
                 {release} reads"
            );
            faults.push(FileError::at(path, root.line, message).of_kind(FaultKind::NewerSchema));
        }
        let first_schema = *first_schema.get_or_insert(schema);
        for element in root.children("hal") {
            let entry = Entry::new(element, path, release, schema);
            let verdict = entry.check().map_err(|why| FileError::at(path, element.line, why));
            faults.extend(verdict.and_then(|()| claims.add(&entry, first_schema)).err());
        }
    }
    faults
}

/// One `<hal>`.
struct Entry<'a> {
    element: &'a Element,
    path: &'a Path,
    release: Release,
    schema: Version,
    package: &'a str,
    format: Format,
    is_override: bool,
}

impl<'a> Entry<'a> {
    fn new(element: &'a Element, path: &'a Path, release: Release, schema: Version) -> Self {
        let format = Format::of(element);
        let package = element.children("name").next().map_or("", Element::text);
        let is_override = matches!(element.attribute("override"), Some("true" | "1"));
        Entry { element, path, release, schema, package, format, is_override }
    }

    fn texts(&self, child: &'a str) -> impl Iterator<Item = &'a str> {
        self.element.children(child).map(Element::text)
    }

    /// The interface and the instance of each `<instance>`.
    fn old_style_instances(&self) -> Vec<(&'a str, &'a str)> {
        let mut instances = Vec::new();
        for interface in self.element.children("interface") {
            let name = interface.children("name").next().map_or("", Element::text);
            let children =
                interface.children("instance").chain(interface.children("regex-instance"));
            instances.extend(children.map(|instance| (name, instance.text())));
        }
        instances
    }

    fn is_empty(&self) -> bool {
        self.texts("fqname").next().is_none() && self.old_style_instances().is_empty()
    }

    fn check(&self) -> Result<(), String> {
        self.check_transport().map_err(|why| format!("{} {why}", self.package))?;
        self.check_versions()?;
        self.check_padding()?;
        self.check_repeats()?;
        self.check_instances()
    }

    fn check_transport(&self) -> Result<(), &'static str> {
        let transport = self.element.children("transport").next();
        let has_arch =
            transport.is_some_and(|it| it.attribute("arch").is_some_and(|it| !it.is_empty()));
        let checks_aidl =
            self.release >= Release::V13 && self.schema >= SCHEMA_THAT_CHECKS_AIDL_TRANSPORTS;
        match (self.format, transport.map_or("", Element::text)) {
            (Format::Hidl, "") => Err("needs format=\"aidl\", or as a HIDL entry a <transport>"),
            (Format::Hidl, "hwbinder") if has_arch => Err("takes no arch with hwbinder"),
            (Format::Hidl, "passthrough") if !has_arch => Err("needs an arch with passthrough"),
            (Format::Hidl, "hwbinder" | "passthrough") => Ok(()),
            (Format::Hidl, _) => Err("needs the transport hwbinder or passthrough"),
            (_, "") | (Format::Aidl, "inet") => Ok(()),
            (Format::Aidl, "hwbinder" | "passthrough") if !checks_aidl => Ok(()),
            _ => Err("is not HIDL, so it takes no <transport>"),
        }
    }

    fn check_versions(&self) -> Result<(), String> {
        let is_aidl = self.format == Format::Aidl;
        let mut majors = HashSet::new();
        for version in self.texts("version") {
            let major =
                if is_aidl { Some(AIDL_MAJOR) } else { parse_version(version).map(|it| it.0) };
            // From 14, versions that come with instances are judged with those.
            let stands_alone =
                is_aidl || self.release < Release::V14 || self.old_style_instances().is_empty();
            if !majors.insert(major) && stands_alone && (!is_aidl || self.release >= Release::V12) {
                let kind = if is_aidl { "" } else { " of one major version" };
                return Err(format!("{} has two <version>s{kind}: keep the higher", self.package));
            }
            if is_aidl && self.release >= Release::V12 && version.parse::<u64>().is_err() {
                return Err(format!("an AIDL <version> is a whole number, not {version}"));
            }
            if !is_aidl && parse_version(version).is_none() {
                return Err(format!("a <version> is written like 1.0, not {version}"));
            }
        }
        Ok(())
    }

    fn check_repeats(&self) -> Result<(), String> {
        let mut fqnames = HashSet::new();
        if let Some(repeated) = self.texts("fqname").find(|&fqname| !fqnames.insert(fqname)) {
            return Err(format!("<fqname> {repeated} is given twice in one <hal>"));
        }
        let mut old_style = HashSet::new();
        let is_strict = forbids_repeats(self.release, self.schema);
        for (interface, instance) in self.old_style_instances() {
            let name = format!("{interface}/{instance}");
            let versioned = |version| fqnames.contains(&*format!("@{version}::{name}"));
            let is_fqname = fqnames.contains(&*name) || self.texts("version").any(versioned);
            if is_strict && is_fqname || !old_style.insert(name.clone()) {
                return Err(format!(
                    "{name} is given twice in one <hal>: keep one, as an <fqname>"
                ));
            }
        }
        Ok(())
    }

    fn check_padding(&self) -> Result<(), String> {
        let parsed = ["fqname", "transport"].into_iter().flat_map(|it| self.element.children(it));
        match parsed.into_iter().find(|element| element.is_padded()) {
            Some(it) => {
                Err(format!("<{}> has white space around {}: remove it", it.name, it.text()))
            }
            None => Ok(()),
        }
    }

    fn check_instances(&self) -> Result<(), String> {
        let mut interfaces = HashSet::new();
        for interface in self.element.children("interface") {
            let name = interface.children("name").next().map_or("", Element::text);
            let is_empty = ["instance", "regex-instance"]
                .iter()
                .all(|it| interface.children(it).next().is_none());
            let has_version = self.format == Format::Aidl || self.texts("version").next().is_some();
            let is_strict =
                forbids_repeats(self.release, self.schema) && self.format != Format::Native;
            if is_empty && has_version && is_strict {
                return Err(format!("<interface> {name} has no <instance>"));
            }
            if !interfaces.insert(name) {
                return Err(format!("<interface> {name} is given twice in one <hal>"));
            }
        }
        let is_malformed =
            |fqname: &&str| split_fqname(fqname).is_none_or(|it| !it.1.starts_with("::"));
        if let Some(fqname) = self.texts("fqname").find(is_malformed) {
            if self.format == Format::Hidl {
                return Err(format!("a HIDL <fqname> is like @1.0::IFoo/default, not {fqname}"));
            }
        }
        let needs_one = forbids_repeats(self.release, self.schema) && self.format != Format::Native;
        if needs_one && self.is_empty() && !self.is_override {
            return Err(format!("{} has no instance: give it an <fqname>", self.package));
        }
        Ok(())
    }

    /// The major versions that no other entry of the package may have.
    fn exclusive_majors(&self) -> Vec<u32> {
        if self.format == Format::Aidl {
            return Vec::from_iter((self.release <= Release::V11).then_some(AIDL_MAJOR));
        }
        // From 14, versions that come with instances are turned into <fqname>s.
        if self.release >= Release::V14 && !self.old_style_instances().is_empty() {
            return Vec::new();
        }
        self.texts("version").filter_map(parse_version).map(|version| version.0).collect()
    }

    /// The major version, and `::IFoo/default`, of each instance that is not AIDL.
    fn versioned_instances(&self) -> HashSet<(u32, String)> {
        let fqnames = self.texts("fqname").filter_map(split_fqname);
        let mut instances: HashSet<_> = fqnames.map(|(major, rest)| (major, rest.into())).collect();
        for (major, _) in self.texts("version").filter_map(parse_version) {
            for (interface, instance) in self.old_style_instances() {
                instances.insert((major, format!("::{interface}/{instance}")));
            }
        }
        instances
    }
}

fn forbids_repeats(release: Release, schema: Version) -> bool {
    release >= Release::V14 && schema >= SCHEMA_THAT_FORBIDS_REPEATS
}

/// `@1.2::IFoo/default` gives 1 and `::IFoo/default`.
fn split_fqname(fqname: &str) -> Option<(u32, &str)> {
    let fqname = fqname.strip_prefix('@').filter(|fqname| fqname.contains('/'))?;
    let (version, rest) = fqname.split_at(fqname.find([':', '/'])?);
    Some((parse_version(version)?.0, rest))
}

/// A major version, and one instance of it or else the whole of it.
type Claim = (u32, Option<String>);

/// What each package's entries have declared so far, and where.
#[derive(Default)]
struct Claims(HashMap<String, HashMap<Claim, (PathBuf, u32)>>);

impl Claims {
    /// `first_schema` is that of the manifest that the others are merged into.
    fn add(&mut self, entry: &Entry, first_schema: Version) -> Result<(), FileError> {
        let known = self.0.entry(entry.package.into()).or_default();
        if entry.is_override {
            let majors = [major_versions(entry.element), entry.exclusive_majors()].concat();
            known.retain(|(major, _), _| !entry.is_empty() && !majors.contains(major));
        }
        let majors = entry.exclusive_majors().into_iter().map(|major| (major, None));
        let instances = entry.versioned_instances().into_iter();
        let instances = instances.map(|(major, instance)| (major, Some(instance)));
        let package = entry.package;
        for claim in majors.chain(instances) {
            let here = (entry.path.into(), entry.element.line);
            let Some((file, line)) = known.insert(claim.clone(), here) else { continue };
            let schema =
                if file == entry.path { first_schema.max(entry.schema) } else { first_schema };
            let what = match claim {
                (AIDL_MAJOR, None) => format!("Android 11 takes one <hal> for {package}, and one"),
                (major, None) => format!("major version {major} of {package}"),
                (_, Some(_)) if !forbids_repeats(entry.release, schema) => continue,
                (major, Some(instance)) => format!("{package}@{major}.x{instance}"),
            };
            let message = format!("{what} is already declared at {}", Place::at(&file, line));
            let fault = FileError::at(entry.path, entry.element.line, message);
            return Err(fault.of_kind(FaultKind::AlreadyDeclared));
        }
        Ok(())
    }
}
