//! The compatibility matrices: which HALs one side accepts of the other, and at which versions.

use super::entries::{level, sepolicy_version, versions_in, HalVersion};
use super::hal::Format;
use super::instance::Side;
use super::xml::{self, Element};
use crate::text_file::may_exist;
use crate::{FileError, Image, Place};
use binder_ipc::Release;
use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::{Path, PathBuf};

/// Such as `2-4`, or `1.0-2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct VersionRange {
    pub lowest: HalVersion,
    pub highest: HalVersion,
}

impl VersionRange {
    fn parse(text: &str) -> Option<VersionRange> {
        let (lowest, highest) =
            text.split_once('-').map_or((text, None), |(low, high)| (low, Some(high)));
        let lowest = HalVersion::parse(lowest)?;
        let minor = highest.map_or(Some(lowest.minor), |minor| minor.parse().ok())?;
        Some(VersionRange { lowest, highest: HalVersion { minor, ..lowest } })
    }

    pub fn contains(self, version: HalVersion) -> bool {
        (self.lowest..=self.highest).contains(&version)
    }

    /// A later minor version can do all that an earlier one can, so it meets a requirement.
    #[doc(hidden)]
    pub fn is_met_by(self, version: HalVersion) -> bool {
        version.major == self.lowest.major && version >= self.lowest
    }
}

impl fmt::Display for VersionRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.lowest == self.highest {
            true => write!(f, "{}", self.lowest),
            false => write!(f, "{}-{}", self.lowest, self.highest.minor),
        }
    }
}

/// One instance, or one pattern of instances, that a matrix names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Accepted {
    pub format: Format,
    pub interface: String,
    pub instance: String,
    pub is_pattern: bool,
    pub versions: Vec<VersionRange>,
    pub is_required: bool,
    pub file: PathBuf,
    pub line: u32,
    /// Its `exclusive-to`, which is empty for most.
    #[doc(hidden)]
    pub exclusive_to: String,
    /// That of its matrix. A device's own addition has none.
    #[doc(hidden)]
    pub level: Option<u32>,
}

/// The matrices that apply to one manifest, combined.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Matrix {
    pub packages: BTreeMap<String, Vec<Accepted>>,
    /// Whether a matrix for the device's own level is among them.
    pub has_the_level: bool,
    /// Whether `checkvintf` rejects an instance that they do not name.
    pub is_exhaustive: bool,
    pub faults: Vec<FileError>,
    /// Whether there is any matrix, at whatever level.
    #[doc(hidden)]
    pub is_there: bool,
    /// Those that the system has a matrix for.
    #[doc(hidden)]
    pub levels: BTreeSet<u32>,
    /// What the matrices of earlier levels name. It is deprecated unless the device's own names it too.
    #[doc(hidden)]
    pub earlier: BTreeMap<String, Vec<Accepted>>,
    /// What the system's matrix for the device's level takes as the vendor's policy.
    #[doc(hidden)]
    pub sepolicy_versions: Vec<VersionRange>,
    /// What the vendor's matrix asks of the system.
    #[doc(hidden)]
    pub vndk_version: Option<(String, Place)>,
    #[doc(hidden)]
    pub system_sdks: Vec<(String, Place)>,
}

impl Matrix {
    /// What judges the manifest of `side`, for a device of that level.
    pub fn judging(
        image: &Image,
        side: Side,
        device_level: Option<u32>,
        release: Release,
    ) -> Matrix {
        let mut matrix = Matrix::default();
        for (path, is_extension) in files(image, side) {
            let root = match xml::read(&path, "compatibility-matrix") {
                Ok(root) => root,
                Err(fault) => {
                    matrix.faults.push(fault);
                    continue;
                }
            };
            let own_level = level(&root, "level").filter(|_| side == Side::Device);
            matrix.is_there = true;
            matrix.levels.extend(own_level);
            matrix.is_exhaustive |=
                is_extension || own_level.is_none() && root.children("hal").next().is_some();
            // Those of later levels add what a device may have, but not what it must.
            let age = own_level.map_or(Ordering::Equal, |own| Some(own).cmp(&device_level));
            let packages = if age.is_lt() { &mut matrix.earlier } else { &mut matrix.packages };
            for hal in root.children("hal") {
                let is_required = age.is_eq() && is_required(hal, release);
                let accepted = accepted_by(hal, &path, is_required, own_level);
                packages.entry(name_of(hal)).or_default().extend(accepted);
            }
            if age.is_eq() {
                matrix.add_versions(&root, &path);
            }
        }
        matrix
            .packages
            .values_mut()
            .for_each(|accepted| keep_first_exclusions(accepted, device_level));
        matrix.has_the_level = device_level.is_some_and(|level| matrix.levels.contains(&level));
        matrix.is_exhaustive |= device_level.is_some_and(|level| level >= 5);
        matrix.is_exhaustive &= matrix.has_the_level;
        matrix
    }

    fn add_versions(&mut self, root: &Element, file: &Path) {
        let ranges = root.children("sepolicy").flat_map(|it| it.children("sepolicy-version"));
        let range = |element: &Element| {
            let lowest = sepolicy_version(element.text().split('-').next()?)?;
            Some(VersionRange { lowest, highest: lowest })
        };
        self.sepolicy_versions.extend(ranges.filter_map(range));
        let with_place = |it: &Element| (it.text().to_owned(), Place::at(file, it.line));
        self.vndk_version = versions_in(root, "vendor-ndk").next().map(with_place);
        self.system_sdks.extend(versions_in(root, "system-sdk").map(with_place));
    }
}

/// To an instance that is already named, a later level adds only its versions.
fn keep_first_exclusions(accepted: &mut [Accepted], device_level: Option<u32>) {
    let mut by_level = Vec::from_iter(accepted);
    by_level.sort_by_key(|it| it.level);
    let mut firsts = BTreeMap::new();
    for it in by_level {
        let instance = (it.format, it.interface.clone(), it.instance.clone());
        let first = firsts.entry(instance).or_insert_with(|| it.exclusive_to.clone());
        if it.level > device_level {
            it.exclusive_to.clone_from(first);
        }
    }
}

fn name_of(element: &Element) -> String {
    element.children("name").next().map_or("", Element::text).into()
}

fn accepted_by(hal: &Element, file: &Path, is_required: bool, level: Option<u32>) -> Vec<Accepted> {
    const MAX_VERSIONS: usize = 64;
    let stated = hal.children("version").filter_map(|it| VersionRange::parse(it.text()));
    let mut versions = Vec::from_iter(stated.take(MAX_VERSIONS));
    if versions.is_empty() {
        versions
            .push(VersionRange { lowest: HalVersion::FIRST_AIDL, highest: HalVersion::FIRST_AIDL });
    }
    let whole_package = Accepted {
        format: Format::of(hal),
        interface: String::new(),
        instance: String::new(),
        is_pattern: false,
        versions,
        is_required,
        file: file.into(),
        line: hal.line,
        exclusive_to: hal.attribute("exclusive-to").unwrap_or_default().into(),
        level,
    };
    let mut accepted = Vec::new();
    for interface in hal.children("interface") {
        for instance in interface.children("instance").chain(interface.children("regex-instance")) {
            accepted.push(Accepted {
                interface: name_of(interface),
                instance: instance.text().into(),
                is_pattern: instance.name != "instance",
                ..whole_package.clone()
            });
        }
    }
    // A requirement that names no instance is met by any.
    if accepted.is_empty() && is_required {
        accepted.push(whole_package);
    }
    accepted
}

/// Android 14's quarterly releases changed the default, and 16 has no required HALs.
fn is_required(hal: &Element, release: Release) -> bool {
    match hal.attribute("optional") {
        Some(stated) => stated == "false" && release < Release::V16,
        None => release < Release::V14,
    }
}

/// Each file, and whether it is outside the system partition.
fn files(image: &Image, side: Side) -> Vec<(PathBuf, bool)> {
    let mut files = Vec::new();
    if side == Side::Framework {
        files.push((image.path("vendor/etc/vintf/compatibility_matrix.xml"), false));
    }
    for partition in
        ["system", "system_ext", "product"].into_iter().filter(|_| side == Side::Device)
    {
        let directory = Path::new(partition).join("etc/vintf");
        for name in image.names_in(&directory).into_iter().filter(|name| name.contains("matrix")) {
            files.push((image.path(directory.join(name)), partition != "system"));
        }
    }
    files.retain(|(file, _)| may_exist(file) && !file.is_dir());
    files
}
