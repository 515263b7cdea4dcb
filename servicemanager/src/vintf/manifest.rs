//! One manifest file, and how files merge.

use super::xml::{self, Element};
use super::{Instance, Side};
use crate::text_file::{self, FileError};
use binder_ipc::Release;
use std::path::{Path, PathBuf};

type Version = (u32, u32);

/// The newest schema that Android 16 reads. Android 17's is not known, so it has no limit.
const NEWEST_SCHEMA: Version = (9, 0);
const SCHEMA_THAT_FORBIDS_REPEATS: Version = (6, 0);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Aidl,
    Hidl,
    Native,
}

#[derive(Clone, Debug)]
struct Hal {
    package: String,
    format: Format,
    /// AIDL has a single major version, so none is kept for it.
    majors: Vec<u32>,
    is_override: bool,
    /// An override that declares nothing, not even instances that we ignore.
    is_disabled: bool,
    min_level: Option<u32>,
    max_level: Option<u32>,
    instances: Vec<Instance>,
}

impl Hal {
    fn overrides(&self, old: &Hal) -> bool {
        let same_major = match (self.format, old.format) {
            (Format::Aidl, Format::Aidl) => true,
            _ => self.majors.iter().any(|major| old.majors.contains(major)),
        };
        self.is_override && self.package == old.package && (self.is_disabled || same_major)
    }
}

#[derive(Clone, Debug)]
pub struct Manifest {
    pub side: Side,
    pub target_level: Option<u32>,
    file: PathBuf,
    line: u32,
    forbids_repeats: bool,
    hals: Vec<Hal>,
}

impl Manifest {
    /// `apex` is the APEX that the file is in.
    pub fn read(path: &Path, release: Release, apex: Option<&str>) -> Result<Manifest, FileError> {
        Manifest::parse(path, &text_file::read(path)?, release, apex)
    }

    pub fn parse(
        path: &Path,
        bytes: &[u8],
        release: Release,
        apex: Option<&str>,
    ) -> Result<Manifest, FileError> {
        let root = xml::parse(path, bytes, "manifest")?;
        let fault = |message: &str| FileError::at(path, root.line, message);
        let version = root.attribute("version").and_then(parse_version);
        let version = version.ok_or_else(|| fault("<manifest> needs a version such as \"1.0\""))?;
        if version > NEWEST_SCHEMA && release < Release::V17 {
            return Err(fault("the manifest's version is newer than 9.0"));
        }
        let side = match root.attribute("type") {
            Some("device") => Side::Device,
            Some("framework") => Side::Framework,
            _ => return Err(fault("<manifest> needs type=\"device\" or type=\"framework\"")),
        };
        let reader = HalReader { path, side, release, apex };
        let mut manifest = Manifest {
            side,
            target_level: reader.level(&root, "target-level")?,
            file: path.into(),
            line: root.line,
            forbids_repeats: release >= Release::V14 && version >= SCHEMA_THAT_FORBIDS_REPEATS,
            hals: Vec::new(),
        };
        root.children("hal").try_for_each(|hal| manifest.add(reader.hal(hal)?))?;
        Ok(manifest)
    }

    pub fn merge(&mut self, other: Manifest) -> Result<(), FileError> {
        let conflict = |what: String| {
            let message = format!("{what} of {}", self.file.display());
            Err(FileError::at(&other.file, other.line, message))
        };
        if other.side != self.side {
            return conflict(format!("its type differs from the type \"{}\"", self.side.name()));
        }
        if let Some((ours, theirs)) = self.target_level.zip(other.target_level) {
            if ours != theirs {
                return conflict(format!("target-level {theirs} differs from the level {ours}"));
            }
        }
        self.target_level = self.target_level.or(other.target_level);
        other.hals.into_iter().try_for_each(|hal| self.add(hal))
    }

    fn add(&mut self, hal: Hal) -> Result<(), FileError> {
        self.hals.retain(|old| !hal.overrides(old));
        let rivals = self.hals.iter().filter(|old| {
            self.forbids_repeats && old.package == hal.package && old.majors == hal.majors
        });
        for old in rivals.flat_map(|old| &old.instances) {
            if let Some(new) = hal.instances.iter().find(|new| new.name == old.name) {
                let (name, file, line) = (&new.name, old.file.display(), old.line);
                let message = format!("{name} is already declared at {file}:{line}");
                return Err(FileError::at(&new.file, new.line, message));
            }
        }
        self.hals.push(hal);
        Ok(())
    }

    /// Drops the framework entries that are not meant for a device of this level.
    pub fn keep_for_level(&mut self, level: Option<u32>) {
        self.hals.retain(|hal| match level {
            Some(level) => {
                (hal.min_level.unwrap_or(0)..=hal.max_level.unwrap_or(u32::MAX)).contains(&level)
            }
            None => hal.min_level.is_none(),
        });
    }

    pub fn into_instances(mut self) -> impl Iterator<Item = Instance> {
        self.hals.sort_by(|a, b| a.package.cmp(&b.package));
        self.hals.into_iter().flat_map(|hal| hal.instances)
    }
}

fn parse_version(text: &str) -> Option<Version> {
    let (major, minor) = text.split_once('.')?;
    Some((major.parse().ok()?, minor.parse().ok()?))
}

/// Reads `<hal>` elements, leaving out what the release does not know.
struct HalReader<'a> {
    path: &'a Path,
    side: Side,
    release: Release,
    apex: Option<&'a str>,
}

impl HalReader<'_> {
    fn fault<T>(&self, element: &Element, message: impl AsRef<str>) -> Result<T, FileError> {
        Err(FileError::at(self.path, element.line, message.as_ref()))
    }

    fn level(&self, element: &Element, name: &str) -> Result<Option<u32>, FileError> {
        match element.attribute(name) {
            None | Some("") => Ok(None),
            Some("legacy") => Ok(Some(0)),
            Some(text) => match text.parse() {
                Ok(level) => Ok(Some(level)),
                Err(_) => self.fault(element, format!("{name}=\"{text}\" is not a level")),
            },
        }
    }

    fn hal(&self, element: &Element) -> Result<Hal, FileError> {
        let format = match element.attribute("format") {
            Some("aidl") => Format::Aidl,
            Some("hidl") | None => Format::Hidl,
            Some("native") => Format::Native,
            Some(other) => return self.fault(element, format!("unknown format \"{other}\"")),
        };
        let package = element.children("name").next().map_or("", Element::text);
        if package.is_empty() || package.contains(['/', ' ', '\n']) {
            return self.fault(element, "<hal> needs a <name> that holds its package");
        }
        let is_override = match element.attribute("override") {
            Some("true") => true,
            Some("false") | None => false,
            Some(_) => return self.fault(element, "override must be \"true\" or \"false\""),
        };
        let versions = element.children("version").map(Element::text).chain(
            element
                .children("fqname")
                .filter_map(|e| e.text().strip_prefix('@')?.split([':', '/']).next()),
        );
        let majors = versions.filter_map(parse_version).map(|version| version.0);
        let counts =
            format == Format::Aidl || format == Format::Native && self.release >= Release::V14;
        let level = |name, since| {
            self.level(element, name).map(|level| level.filter(|_| self.release >= since))
        };
        Ok(Hal {
            package: package.into(),
            format,
            majors: majors.filter(|_| format != Format::Aidl).collect(),
            is_override,
            is_disabled: element.children("fqname").chain(element.children("interface")).count()
                == 0,
            min_level: level("min-level", Release::V14)?,
            max_level: level("max-level", Release::V12)?,
            instances: if counts { self.instances(element, package, format)? } else { Vec::new() },
        })
    }

    fn instances(
        &self,
        hal: &Element,
        package: &str,
        format: Format,
    ) -> Result<Vec<Instance>, FileError> {
        let is_aidl = format == Format::Aidl;
        let mut declared = Vec::new();
        for fqname in hal.children("fqname") {
            let (interface, instance) = fqname.text().split_once('/').unwrap_or_default();
            declared.push((fqname, interface, instance));
        }
        for interface in hal.children("interface") {
            let name = interface.children("name").next().map_or("", Element::text);
            declared.extend(interface.children("instance").map(|e| (e, name, e.text())));
        }
        let common = Instance {
            name: String::new(),
            side: self.side,
            file: self.path.into(),
            line: 0,
            updatable_via_apex: self.updatable_via_apex(hal)?,
            accessor: self.accessor(hal)?.filter(|_| is_aidl),
            connection: self.connection(hal)?.filter(|_| is_aidl),
            vm_only: is_aidl
                && self.release >= Release::V15Qpr2
                && hal.attribute("exclusive-to") == Some("virtual-machine"),
        };
        let mut instances: Vec<Instance> = Vec::new();
        for (element, interface, instance) in declared {
            let is_word = |text: &str| text.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_');
            if instance.is_empty() || is_aidl && (interface.is_empty() || !is_word(interface)) {
                return self.fault(element, "an instance is written like IFoo/default");
            }
            let name = match is_aidl {
                true => format!("{package}.{interface}/{instance}"),
                false => format!("{package}/{instance}"),
            };
            // No client can name a native instance whose parts hold the separators.
            let is_nameable = is_aidl || !package.contains('.') && !instance.contains('/');
            if is_nameable && instances.iter().all(|known| known.name != name) {
                instances.push(Instance { name, line: element.line, ..common.clone() });
            }
        }
        Ok(instances)
    }

    fn updatable_via_apex(&self, hal: &Element) -> Result<Option<String>, FileError> {
        match (hal.attribute("updatable-via-apex"), self.apex) {
            (Some(""), _) => Ok(None),
            (Some(named), Some(apex)) if named != apex => {
                self.fault(hal, format!("updatable-via-apex names {named}, but this is in {apex}"))
            }
            (named, apex) => Ok(named.or(apex).map(String::from)),
        }
    }

    fn accessor(&self, hal: &Element) -> Result<Option<String>, FileError> {
        let mut accessors = hal.children("accessor").filter(|_| self.release >= Release::V15Qpr1);
        match (accessors.next(), accessors.next()) {
            (_, Some(second)) => self.fault(second, "a <hal> has at most one <accessor>"),
            (Some(only), _) if only.text().is_empty() => self.fault(only, "<accessor> is empty"),
            (only, None) => Ok(only.map(|accessor| accessor.text().into())),
        }
    }

    fn connection(&self, hal: &Element) -> Result<Option<(String, u16)>, FileError> {
        let Some(inet) = hal.children("transport").find(|transport| transport.text() == "inet")
        else {
            return Ok(None);
        };
        match inet.attribute("ip").zip(inet.attribute("port").and_then(|port| port.parse().ok())) {
            Some((ip, port)) => Ok(Some((ip.into(), port))),
            None => self.fault(inet, "an inet transport needs an ip and a port from 0 to 65535"),
        }
    }
}
