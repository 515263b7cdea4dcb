//! The releases of Android that a directory can be built for, and what a tree calls itself.

use android_image::CODENAMES;
use anyhow::{anyhow, ensure, Result};
use binder_ipc::Release;
use std::fmt;
use std::str::FromStr;

/// A release by its SDK level. Unlike a [`Release`] it tells 8.0 from 8.1, and knows no quarters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version(u32);

const NAMES: [&str; CODENAMES.len()] =
    ["8.0", "8.1", "9", "10", "11", "12", "12L", "13", "14", "15", "16", "17"];

impl Version {
    pub const V8_0: Version = Version(26);
    pub const V8_1: Version = Version(27);
    pub const V9: Version = Version(28);
    pub const V10: Version = Version(29);
    pub const V11: Version = Version(30);
    pub const V12: Version = Version(31);
    pub const V13: Version = Version(33);
    pub const V14: Version = Version(34);
    pub const NEWEST: Version = Version(Version::V8_0.0 + NAMES.len() as u32 - 1);

    pub fn all() -> impl Iterator<Item = Version> {
        (Version::V8_0.0..=Version::NEWEST.0).map(Version)
    }

    pub fn of(release: Release) -> Option<Version> {
        let name = if release == Release::V8 { "8.1" } else { release.name() };
        let name = name.split_once('-').map_or(name, |(number, _quarter)| number);
        Version::all().find(|version| version.name().eq_ignore_ascii_case(name))
    }

    /// What a tree of this release calls itself: once it is final, and while it is a preview.
    pub fn tree_names(self) -> [TreeName; 2] {
        [TreeName(self.0.to_string()), TreeName(CODENAMES[self.index()].into())]
    }

    fn name(self) -> &'static str {
        NAMES[self.index()]
    }

    fn index(self) -> usize {
        (self.0 - Version::V8_0.0) as usize
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Version {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Version> {
        if ["8", "8.0"].contains(&text) {
            return Ok(Version::V8_0);
        }
        let version = text.parse().ok().and_then(Version::of);
        version.ok_or_else(|| anyhow!("the releases are {}", NAMES.join(", ")))
    }
}

/// A tree's `PLATFORM_VERSION_CODENAME`, or its `PLATFORM_SDK_VERSION` if that is `REL`.
/// It is one plain word, so it can be written into a makefile.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TreeName(String);

impl TreeName {
    pub fn version(&self) -> Option<Version> {
        Version::all().find(|version| version.tree_names().contains(self))
    }
}

impl fmt::Display for TreeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl FromStr for TreeName {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<TreeName> {
        let is_plain = text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        ensure!(
            is_plain && !text.is_empty(),
            "a codename has only letters, digits and underscores"
        );
        ensure!(text != "REL", "that codename means that the tree is no preview");
        let is_too_old = text.parse().is_ok_and(|sdk| Version(sdk) < Version::V8_0);
        ensure!(!is_too_old, "that SDK level is older than Android 8.0");
        Ok(TreeName(text.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_release_has_androids_own_level_and_codename() {
        for (text, sdk, codename) in [
            ("8", "26", "O"),
            ("8.1", "27", "OMR1"),
            ("12.1", "32", "Sv2"),
            ("14.0", "34", "UpsideDownCake"),
            ("15-qpr2", "35", "VanillaIceCream"),
            ("16", "36", "Baklava"),
        ] {
            let names = text.parse::<Version>().unwrap().tree_names();
            assert_eq!(names.map(|name| name.0), [sdk, codename]);
        }
    }

    #[test]
    fn every_release_from_8_can_be_built_for_under_the_name_that_is_printed() {
        for &release in Release::ALL {
            assert_eq!(Version::of(release).is_some(), release >= Release::V8, "{release}");
        }
        for version in Version::all() {
            assert_eq!(version.to_string().parse::<Version>().unwrap(), version);
        }
    }
}
