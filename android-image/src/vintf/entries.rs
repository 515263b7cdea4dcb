//! Every instance that the manifests' files name, in any format and with its version.
//!
//! This is for the tools. Unlike [`Declarations`](super::Declarations), it keeps what a void
//! manifest would have declared, so that one bad file hides nothing else.

use super::hal::{declared, major_versions, parse_version, Format};
use super::instance::Side;
use super::sources;
use super::xml::{self, Element};
use crate::{Image, Place};
use binder_ipc::dialect::Dialect;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

/// An AIDL version has only the minor number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HalVersion {
    pub major: Option<u32>,
    pub minor: u32,
}

impl HalVersion {
    /// That of an AIDL entry that states none.
    pub const FIRST_AIDL: HalVersion = HalVersion { major: None, minor: 1 };

    pub fn parse(text: &str) -> Option<HalVersion> {
        match parse_version(text) {
            Some((major, minor)) => Some(HalVersion { major: Some(major), minor }),
            None => Some(HalVersion { major: None, minor: text.parse().ok()? }),
        }
    }
}

impl fmt::Display for HalVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.major {
            Some(major) => write!(f, "{major}.{}", self.minor),
            None => write!(f, "{}", self.minor),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    pub format: Format,
    pub package: String,
    pub interface: String,
    pub instance: String,
    pub version: HalVersion,
    pub side: Side,
    pub file: PathBuf,
    pub line: u32,
    /// A HIDL library that its clients load, and no process serves.
    pub is_passthrough: bool,
    /// Reached through an accessor, a socket or a virtual machine, and not by its name.
    pub is_remote: bool,
    /// Its `exclusive-to`, which is empty for most.
    #[doc(hidden)]
    pub exclusive_to: String,
}

impl Entry {
    /// As clients ask for it.
    pub fn name(&self) -> String {
        let Entry { package, interface, instance, version, .. } = self;
        match self.format {
            Format::Aidl => format!("{package}.{interface}/{instance}"),
            Format::Hidl => format!("{package}@{version}::{interface}/{instance}"),
            Format::Native => format!("{package}/{instance}"),
        }
    }
}

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Entries {
    pub entries: Vec<Entry>,
    /// The device manifest's `target-level`.
    pub level: Option<u32>,
    /// Where that is stated.
    #[doc(hidden)]
    pub level_place: Option<Place>,
    /// The version of the platform's policy that the device's manifest names, and where.
    #[doc(hidden)]
    pub sepolicy_version: Option<(HalVersion, Place)>,
    /// What the framework's manifest offers to vendors.
    #[doc(hidden)]
    pub vndk_versions: Vec<String>,
    #[doc(hidden)]
    pub system_sdks: Vec<String>,
}

impl Entries {
    pub fn of(image: &Image, dialect: Dialect) -> Entries {
        let mut all = Entries::default();
        for files in sources::read(image, dialect).files {
            all.add_manifest(&files);
        }
        all
    }

    pub fn from_file(path: &Path) -> Entries {
        let mut all = Entries::default();
        all.add_manifest(&[path.into()]);
        all
    }

    fn add_manifest(&mut self, files: &[PathBuf]) {
        let mut packages = BTreeMap::<String, Vec<Entry>>::new();
        for file in files {
            let Ok(root) = xml::read(file, "manifest") else { continue };
            let side = if root.attribute("type") == Some("framework") {
                Side::Framework
            } else {
                Side::Device
            };
            self.add_versions(&root, side, file);
            for hal in root
                .children("hal")
                .filter(|hal| side == Side::Device || self.is_for_the_level(hal))
            {
                let package = hal.children("name").next().map_or("", Element::text);
                let known = packages.entry(package.into()).or_default();
                let new = entries_of(hal, package, side, file);
                if matches!(hal.attribute("override"), Some("true" | "1")) {
                    let is_aidl = Format::of(hal) == Format::Aidl;
                    let majors = major_versions(hal);
                    let is_overridden =
                        |old: &Entry| old.version.major.map_or(is_aidl, |it| majors.contains(&it));
                    known.retain(|old| !new.is_empty() && !is_overridden(old));
                }
                known.extend(new);
            }
        }
        self.entries.extend(packages.into_values().flatten());
    }

    fn add_versions(&mut self, root: &Element, side: Side, file: &Path) {
        let texts = |name| versions_in(root, name).map(|it| it.text().to_owned());
        if side == Side::Framework {
            self.vndk_versions.extend(texts("vendor-ndk"));
            self.system_sdks.extend(texts("system-sdk"));
            return;
        }
        if self.level.is_none() {
            self.level = level(root, "target-level");
            self.level_place = self.level.map(|_| Place::at(file, root.line));
        }
        let stated = versions_in(root, "sepolicy").next();
        let stated =
            stated.and_then(|it| Some((sepolicy_version(it.text())?, Place::at(file, it.line))));
        self.sepolicy_version = self.sepolicy_version.take().or(stated);
    }

    fn is_for_the_level(&self, hal: &Element) -> bool {
        let [least, most] = ["min-level", "max-level"].map(|name| level(hal, name));
        match self.level {
            Some(level) => (least.unwrap_or(0)..=most.unwrap_or(u32::MAX)).contains(&level),
            None => least.is_none(),
        }
    }
}

/// The `<version>` elements in each child of that name.
pub fn versions_in<'a>(root: &'a Element, name: &'a str) -> impl Iterator<Item = &'a Element> {
    root.children(name).flat_map(|child| child.children("version"))
}

/// From Android 15 it is a date, with no minor number.
pub fn sepolicy_version(text: &str) -> Option<HalVersion> {
    HalVersion::parse(&if text.contains('.') { text.into() } else { format!("{text}.0") })
}

pub fn level(element: &Element, attribute: &str) -> Option<u32> {
    match element.attribute(attribute)? {
        "legacy" => Some(0),
        number => number.parse().ok(),
    }
}

fn entries_of(hal: &Element, package: &str, side: Side, file: &Path) -> Vec<Entry> {
    /// libvintf takes one for each major version.
    const MAX_VERSIONS: usize = 16;
    let format = Format::of(hal);
    let stated = hal.children("version").filter_map(|it| HalVersion::parse(it.text()));
    let mut versions = Vec::from_iter(stated.take(MAX_VERSIONS));
    if format == Format::Aidl {
        versions = vec![versions.into_iter().max().unwrap_or(HalVersion::FIRST_AIDL)];
    }
    let transport = hal.children("transport").next().map_or("", Element::text);
    let exclusive_to = hal.attribute("exclusive-to").unwrap_or_default();
    let is_remote = transport == "inet"
        || hal.children("accessor").next().is_some()
        || !exclusive_to.is_empty();
    let mut entries = Vec::new();
    for (element, interface, instance) in declared(hal) {
        // As in `@1.0::IFoo`, or for a native HAL, `@1.0`.
        let versioned =
            interface.strip_prefix('@').map(|rest| rest.split_once("::").unwrap_or((rest, "")));
        let own_version = versioned.and_then(|(version, _)| HalVersion::parse(version));
        let interface = versioned.map_or(interface, |(_, interface)| interface);
        for &version in if versioned.is_some() { own_version.as_slice() } else { &versions } {
            entries.push(Entry {
                format,
                package: package.into(),
                interface: interface.into(),
                instance: instance.into(),
                version,
                side,
                file: file.into(),
                line: element.line,
                is_passthrough: format == Format::Hidl && transport == "passthrough",
                is_remote,
                exclusive_to: exclusive_to.into(),
            });
        }
    }
    entries.retain(|entry| !entry.instance.is_empty());
    entries
}
