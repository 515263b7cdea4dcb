//! Which APEXes there are, and which of several with one name is the active one.

use super::manifest;
use crate::layout::{holds_files, PARTITIONS};
use crate::packed::{self, Contents, Unpacked};
use crate::{text_file, FileError};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// Followed by an APEX's name, these choose its file. The first that is set decides.
const CHOOSING_PROPERTIES: [&str; 2] = ["persist.vendor.apex.", "ro.boot.vendor.apex."];
/// A phone has about forty.
const MAX_APEXES: usize = 1024;

#[derive(Debug)]
#[non_exhaustive]
pub struct Apex {
    pub name: String,
    /// None for one that is only under `/apex`.
    pub partition: Option<&'static str>,
    /// Its file or its directory.
    pub source: PathBuf,
    /// The file to unpack, unless `source` holds its files as they are.
    packed: Option<PathBuf>,
    unpacked: OnceLock<Result<Unpacked, String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unread {
    /// A dump has something else in its place, because it was too large.
    Stub,
    Damaged,
    /// There are several of its name, and no property says which is active.
    NotChosen,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct UnreadApex {
    pub why: Unread,
    pub partition: Option<&'static str>,
    pub fault: FileError,
}

impl UnreadApex {
    /// A line for each, but one for all the stubs, which it names if there are at most so many.
    #[doc(hidden)]
    pub fn notes(unread: &[UnreadApex], most_named: usize) -> Vec<String> {
        let (stubs, others): (Vec<_>, Vec<_>) =
            unread.iter().partition(|it| it.why == Unread::Stub);
        let mut notes =
            Vec::from_iter(others.iter().map(|it| format!("an APEX is not read: {}", it.fault)));
        let mut names = Vec::from_iter(stubs.iter().map(|stub| stem(&stub.fault.file)));
        names.dedup();
        notes.extend(match names.len() {
            0 => None,
            count if count <= most_named => {
                Some(format!("these APEXes are stubs, and are not read: {}", names.join(", ")))
            }
            count => Some(format!("{count} APEXes are stubs, and are not read")),
        });
        notes
    }
}

/// The image that they are looked for in. Each path is one on the device.
pub struct Files<'a> {
    pub locate: &'a dyn Fn(&Path) -> PathBuf,
    pub list: &'a dyn Fn(&Path) -> Vec<String>,
    pub property: &'a dyn Fn(&str) -> Option<String>,
}

#[derive(Debug, Default)]
pub struct Apexes {
    active: BTreeMap<String, Apex>,
    unread: Vec<UnreadApex>,
    contents: Contents,
}

impl Apex {
    /// `locate` gives the place of a file in it.
    fn examine(
        partition: Option<&'static str>,
        locate: &dyn Fn(&str) -> PathBuf,
    ) -> Result<Apex, UnreadApex> {
        let source = locate("");
        let unread = |why, message: &str| UnreadApex {
            why,
            partition,
            fault: FileError::whole(&source, message),
        };
        let (name, packed) = if source.is_dir() {
            let read = |file| manifest::name(&text_file::read(&locate(file)).ok()?);
            let stated = read("apex_manifest.pb").or_else(|| read("apex_manifest.json"));
            let payload = Some(locate("apex_payload.img")).filter(|file| file.is_file());
            let is_unpacked = holds_files(&locate("etc")) || holds_files(&locate("bin"));
            (stated.unwrap_or_else(|| stem(&source)), payload.filter(|_| !is_unpacked))
        } else {
            let bytes =
                packed::apex_manifest(&source).map_err(|why| unread(Unread::Damaged, &why))?;
            let bytes =
                bytes.ok_or_else(|| unread(Unread::Stub, "it is a stub, not the APEX itself"))?;
            let name = manifest::name(&bytes);
            (
                name.ok_or_else(|| unread(Unread::Damaged, "its manifest gives no name"))?,
                Some(source.clone()),
            )
        };
        Ok(Apex { name, partition, source, packed, unpacked: OnceLock::new() })
    }

    fn directory(&self, contents: Contents) -> Result<PathBuf, &String> {
        let Some(file) = &self.packed else { return Ok(self.source.clone()) };
        let unpacked =
            self.unpacked.get_or_init(|| packed::unpack_apex(file, &self.name, contents));
        Ok(unpacked.as_ref()?.root.join("apex").join(&self.name))
    }
}

/// The file's name, up to `.apex` or `.capex`.
fn stem(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let end = name.rfind(".apex").max(name.rfind(".capex"));
    let is_ending = |&end: &usize| !path.is_dir() || name[end..].ends_with("apex");
    name[..end.filter(is_ending).unwrap_or(name.len())].into()
}

impl Apexes {
    pub fn find(files: &Files, contents: Contents) -> Apexes {
        let mut apexes = Apexes { contents, ..Apexes::default() };
        let mut by_name = BTreeMap::<String, Vec<Apex>>::new();
        for partition in PARTITIONS {
            for apex in apexes.scan(Some(partition), files) {
                by_name.entry(apex.name.clone()).or_default().push(apex);
            }
        }
        for (name, candidates) in by_name {
            let chosen = CHOOSING_PROPERTIES
                .iter()
                .find_map(|prefix| (files.property)(&format!("{prefix}{name}")));
            apexes.activate(candidates, chosen);
        }
        for apex in apexes.scan(None, files) {
            apexes.take_mounted(apex);
        }
        let Apexes { active, unread, .. } = &mut apexes;
        unread.retain(|it| it.why != Unread::Stub || !active.contains_key(&stem(&it.fault.file)));
        apexes
    }

    fn scan(&mut self, partition: Option<&'static str>, files: &Files) -> Vec<Apex> {
        let Files { locate, list, .. } = files;
        let directory = Path::new(partition.unwrap_or_default()).join("apex");
        let names = list(&directory);
        if names.len() > MAX_APEXES {
            let fault = FileError::whole(
                &locate(&directory),
                format!("it has more than {MAX_APEXES} APEXes"),
            );
            self.unread.push(UnreadApex { why: Unread::Damaged, partition, fault });
            return Vec::new();
        }
        let mut found = Vec::new();
        for name in names {
            let path = directory.join(&name);
            let is_packed =
                partition.is_some() && (name.contains(".apex") || name.contains(".capex"));
            let is_unpacked =
                holds_files(&locate(&path)) && !name.contains('@') && name != "sharedlibs";
            if is_packed || is_unpacked {
                match Apex::examine(partition, &|file| locate(&path.join(file))) {
                    Ok(apex) => found.push(apex),
                    Err(unread) => self.unread.push(unread),
                }
            }
        }
        found
    }

    fn activate(&mut self, mut candidates: Vec<Apex>, chosen: Option<String>) {
        // A system image may have both forms, for devices that cannot mount an APEX.
        if candidates.iter().any(|apex| apex.source.is_file()) {
            candidates.retain(|apex| apex.source.is_file());
        }
        let Some(first) = candidates.first() else { return };
        let stems = Vec::from_iter(candidates.iter().map(|apex| stem(&apex.source)));
        // Of the system's unpacked ones, init takes the first.
        let is_flattened =
            first.source.is_dir() && !matches!(first.partition, Some("vendor" | "odm"));
        let place = match &chosen {
            Some(chosen) => {
                stems.iter().position(|it| it == chosen || *it == stem(chosen.as_ref()))
            }
            None => (candidates.len() == 1 || is_flattened).then_some(0),
        };
        let Some(place) = place else {
            let property = format!("{}{}", CHOOSING_PROPERTIES[1], first.name);
            let state = chosen.map_or("is not set".into(), |chosen| format!("names {chosen}"));
            let message =
                format!("the property {property} chooses among {}, and {state}", stems.join(", "));
            let fault = FileError::whole(&first.source, message);
            return self.unread.push(UnreadApex {
                why: Unread::NotChosen,
                partition: first.partition,
                fault,
            });
        };
        let apex = candidates.swap_remove(place);
        self.active.insert(apex.name.clone(), apex);
    }

    /// What is under `/apex` already stands for the APEX of that name.
    fn take_mounted(&mut self, mut apex: Apex) {
        apex.name = stem(&apex.source);
        apex.partition = self.active.get(&apex.name).and_then(|twin| twin.partition);
        self.unread.retain(|unread| {
            let is_twin = stem(&unread.fault.file) == apex.name;
            apex.partition = apex.partition.or(unread.partition.filter(|_| is_twin));
            !is_twin
        });
        self.active.insert(apex.name.clone(), apex);
    }

    pub fn active(&self) -> impl Iterator<Item = &Apex> {
        self.active.values()
    }

    /// Where its files are. The first call unpacks it.
    pub fn directory(&self, name: &str) -> Option<PathBuf> {
        self.active.get(name)?.directory(self.contents).ok()
    }

    /// This unpacks them all, to know.
    pub fn unread(&self) -> Vec<UnreadApex> {
        let damaged = self.active().filter_map(|apex| {
            let fault = FileError::whole(&apex.source, apex.directory(self.contents).err()?);
            Some(UnreadApex { why: Unread::Damaged, partition: apex.partition, fault })
        });
        self.unread.iter().cloned().chain(damaged).collect()
    }
}
