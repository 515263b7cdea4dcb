//! The compatibility matrices: which HALs one side accepts of the other, and at which versions.

use super::entries::{level, HalVersion};
use super::hal::Format;
use super::instance::Side;
use super::xml::{self, Element};
use crate::{FileError, Image};
use binder_ipc::Release;
use std::collections::BTreeMap;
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
            // Those of later levels add what a device may have, but not what it must.
            let is_later = match (own_level, device_level) {
                (Some(own), Some(device)) if own < device => continue,
                (Some(own), device) => device != Some(own),
                (None, _) => false,
            };
            matrix.has_the_level |= own_level.is_some() && !is_later;
            matrix.is_exhaustive |= is_extension && root.children("hal").next().is_some();
            for hal in root.children("hal") {
                matrix.add(hal, &path, !is_later && is_required(hal, release));
            }
        }
        matrix.is_exhaustive |= device_level.is_some_and(|level| level >= 5);
        matrix.is_exhaustive &= matrix.has_the_level;
        matrix
    }

    fn add(&mut self, hal: &Element, file: &Path, is_required: bool) {
        const MAX_VERSIONS: usize = 64;
        let format = Format::of(hal);
        let stated = hal.children("version").filter_map(|it| VersionRange::parse(it.text()));
        let mut versions = Vec::from_iter(stated.take(MAX_VERSIONS));
        if versions.is_empty() {
            versions.push(VersionRange {
                lowest: HalVersion::FIRST_AIDL,
                highest: HalVersion::FIRST_AIDL,
            });
        }
        let name = |element: &Element| {
            element.children("name").next().map_or("", Element::text).to_owned()
        };
        let accepted = self.packages.entry(name(hal)).or_default();
        for interface in hal.children("interface") {
            for instance in
                interface.children("instance").chain(interface.children("regex-instance"))
            {
                accepted.push(Accepted {
                    format,
                    interface: name(interface),
                    instance: instance.text().into(),
                    is_pattern: instance.name != "instance",
                    versions: versions.clone(),
                    is_required,
                    file: file.into(),
                    line: hal.line,
                });
            }
        }
    }
}

/// Android 14's quarterly releases changed the default, and 16 has no required HALs.
fn is_required(hal: &Element, release: Release) -> bool {
    match hal.attribute("optional") {
        Some(stated) => stated == "false" && release < Release::V16,
        None => release < Release::V14,
    }
}

/// Each file, and whether it is the device's own addition to AOSP's.
fn files(image: &Image, side: Side) -> Vec<(PathBuf, bool)> {
    let mut files = Vec::new();
    if side == Side::Framework {
        files.push((image.path("vendor/etc/vintf/compatibility_matrix.xml"), false));
    }
    for partition in
        ["system", "system_ext", "product"].into_iter().filter(|_| side == Side::Device)
    {
        let directory = Path::new(partition).join("etc/vintf");
        let entries = image.path(&directory).read_dir().into_iter().flatten().flatten();
        let mut names = Vec::from_iter(entries.flat_map(|entry| entry.file_name().into_string()));
        names.retain(|name| name.contains("matrix"));
        names.sort();
        for name in names {
            let is_extension = partition != "system" || name.contains(".device.");
            files.push((image.path(directory.join(name)), is_extension));
        }
    }
    files.retain(|(file, _)| file.is_file());
    files
}
