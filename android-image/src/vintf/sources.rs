//! Which files make up the device and framework manifests, and in what order.

use super::instance::Side;
use super::manifest::{Manifest, Rules};
use super::sku::Sku;
use super::xml::{self, Element};
use crate::text_file::{is_absent, may_exist};
use crate::{FileError, Image};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::Release;
use std::path::PathBuf;
use std::time::SystemTime;

pub const SYSTEM_MANIFEST: &str = "system/etc/vintf/manifest.xml";
const APEX_LIST: &str = "apex-info-list.xml";
const APEX_DIRECTORIES: [&str; 2] = ["apex", "bootstrap-apex"];
/// Before this, the daemon's domain may not look at APEXes.
const FIRST_WITH_APEXES: Release = Release::V14;

/// Which of [`APEX_DIRECTORIES`] is in force. An image on disk is not still booting.
fn apex_directory(image: &Image) -> usize {
    let is_ready = match image.property("apex.all.ready") {
        Some(ready) => ["1", "y", "yes", "on", "true"].contains(&ready.as_str()),
        None => !image.is_running(),
    };
    // With one mount namespace every APEX is mounted early, and /bootstrap-apex stays empty.
    let has_one_namespace = || image.property("ro.init.mnt_ns.count").is_some_and(|it| it == "1");
    usize::from(!is_ready && !has_one_namespace())
}

/// Notices a change of the APEX list, after which the manifests must be read again.
#[derive(Debug)]
pub struct ApexStamp {
    image: Image,
    lists: Option<[PathBuf; 2]>,
    seen: Option<(usize, SystemTime)>,
}

impl ApexStamp {
    pub fn new(image: Image, release: Release) -> ApexStamp {
        let lists = APEX_DIRECTORIES.map(|name| image.path(format!("{name}/{APEX_LIST}")));
        ApexStamp { image, lists: (release >= FIRST_WITH_APEXES).then_some(lists), seen: None }
    }

    /// Whether it has changed since the last call.
    pub fn update(&mut self) -> bool {
        let Some(lists) = &self.lists else { return false };
        let which = apex_directory(&self.image);
        let modified = lists[which].metadata().and_then(|metadata| metadata.modified());
        let now = modified.ok().map(|time| (which, time));
        std::mem::replace(&mut self.seen, now) != now
    }
}

#[derive(Debug, Default)]
pub struct Reading {
    /// Those that are usable.
    pub manifests: Vec<Manifest>,
    pub errors: Vec<FileError>,
    pub warnings: Vec<FileError>,
    /// For each manifest, usable or not, its files in order.
    pub files: Vec<Vec<PathBuf>>,
}

/// A file to merge.
struct File {
    path: PathBuf,
    /// The APEX that it is in.
    apex: Option<String>,
    /// Whether a fault in it voids the whole manifest.
    is_vital: bool,
}

type Files = Result<Vec<File>, FileError>;

pub fn read(image: &Image, dialect: Dialect) -> Reading {
    let mut sources =
        Sources { image, rules: Rules::of(dialect.release), found: Reading::default() };
    // The system's own manifest was written for the libvintf beside it, however new that is.
    sources.rules.admit_schema_of(&image.path(SYSTEM_MANIFEST));
    if dialect.partition == Partition::Recovery {
        let manifest = sources.merge(sources.main_and_fragments("system"), None);
        sources.found.manifests.extend(manifest);
        return sources.found;
    }
    let files = sources.device_files();
    let device = sources.merge(files, Some(Side::Device));
    let files = sources.framework_files();
    let mut framework = sources.merge(files, Some(Side::Framework));
    if let Some(framework) = &mut framework {
        framework.keep_for_level(device.as_ref().and_then(|device| device.target_level));
    }
    sources.found.manifests.extend(device.into_iter().chain(framework));
    sources.found.errors.dedup();
    sources.found.warnings.dedup();
    sources.found
}

fn partition_of(apex: &Element) -> Option<String> {
    if let Some(stated) = apex.attribute("partition") {
        return Some(stated.to_ascii_lowercase());
    }
    // A partition may be a directory of another: /system/vendor/apex/x.apex.
    let mut upwards = apex.attribute("preinstalledModulePath")?.rsplit('/');
    upwards.find(|part| *part == "apex")?;
    upwards.next().map(String::from)
}

struct Sources<'a> {
    image: &'a Image,
    rules: Rules,
    found: Reading,
}

impl Sources<'_> {
    /// Reads on after a fault, so that all of them are reported at once. Recovery has no `side`:
    /// it takes files of either type.
    fn merge(&mut self, files: Files, side: Option<Side>) -> Option<Manifest> {
        let errors_before = self.found.errors.len();
        let mut merged: Option<Manifest> = None;
        let files = match files {
            Ok(files) => files,
            Err(error) => {
                self.found.errors.push(error);
                return None;
            }
        };
        self.found.files.push(files.iter().map(|file| file.path.clone()).collect());
        for file in files {
            let read = Manifest::read(&file.path, self.rules, file.apex.as_deref());
            let outcome = read.and_then(|mut manifest| {
                self.found.warnings.append(&mut manifest.warnings);
                if side.is_none() {
                    manifest.side = Side::Device;
                }
                match &mut merged {
                    Some(merged) => merged.merge(manifest),
                    None => {
                        merged = Some(manifest);
                        Ok(())
                    }
                }
            });
            match file.is_vital {
                true => self.found.errors.extend(outcome.err()),
                false => self.found.warnings.extend(outcome.err()),
            }
        }
        merged.filter(|_| self.found.errors.len() == errors_before)
    }

    fn first_existing(&self, candidates: &[String]) -> Option<File> {
        let path = candidates.iter().map(|path| self.image.path(path)).find(|it| may_exist(it))?;
        Some(File { path, apex: None, is_vital: true })
    }

    fn device_files(&mut self) -> Files {
        let mut files = Vec::from_iter(self.first_existing(&Sku::Vendor.candidates(self.image)));
        if !files.is_empty() {
            files.extend(self.fragments("vendor/etc/vintf/manifest", None)?);
            files.extend(self.apex_files(&["vendor"], FIRST_WITH_APEXES)?);
        }
        files.extend(self.first_existing(&Sku::Odm.candidates(self.image)));
        if files.is_empty() {
            return Ok(Vec::from_iter(self.first_existing(&["vendor/manifest.xml".into()])));
        }
        files.extend(self.fragments("odm/etc/vintf/manifest", None)?);
        // Not every build of 14 and 15 reads these, so there a bad one must not void the rest.
        let is_vital = self.rules.release >= Release::V16;
        let in_odm_apexes = self.apex_files(&["odm"], FIRST_WITH_APEXES)?;
        files.extend(in_odm_apexes.into_iter().map(|file| File { is_vital, ..file }));
        Ok(files)
    }

    fn framework_files(&mut self) -> Files {
        const PARTITIONS: [&str; 3] = ["system", "product", "system_ext"];
        let main = self.first_existing(&[SYSTEM_MANIFEST.into()]);
        let mut files = Vec::new();
        match main.map(|file| Manifest::read(&file.path, self.rules, None)) {
            Some(Ok(_)) => {
                for partition in PARTITIONS {
                    files.extend(self.main_and_fragments(partition)?);
                }
            }
            unusable => {
                self.found.errors.extend(unusable.and_then(Result::err));
                files.extend(self.first_existing(&["system/manifest.xml".into()]));
            }
        }
        if !files.is_empty() {
            files.extend(self.apex_files(&PARTITIONS, Release::V15)?);
        }
        Ok(files)
    }

    fn main_and_fragments(&self, partition: &str) -> Files {
        let main = self.first_existing(&[format!("{partition}/etc/vintf/manifest.xml")]);
        let fragments = self.fragments(&format!("{partition}/etc/vintf/manifest"), None)?;
        Ok(main.into_iter().chain(fragments).collect())
    }

    fn apex_files(&mut self, partitions: &[&str], since: Release) -> Files {
        if self.rules.release < since {
            return Ok(Vec::new());
        }
        let directory = APEX_DIRECTORIES[apex_directory(self.image)];
        let mut files = Vec::new();
        for name in self.active_apexes(directory, partitions) {
            // libvintf takes the APEX's name from a path under /apex only.
            let apex = (directory == "apex").then_some(name.as_str());
            files.extend(self.fragments(&format!("{directory}/{name}/etc/vintf"), apex)?);
        }
        Ok(files)
    }

    /// Only a running system has the list.
    fn unlisted_apexes(&self, partitions: &[&str]) -> Vec<String> {
        let mut names = Vec::new();
        for apex in self.image.apexes() {
            if partitions
                .contains(&apex.partition.unwrap_or_else(|| self.likely_partition(&apex.name)))
            {
                names.push(apex.name.clone());
            }
        }
        names
    }

    /// For an APEX that was unpacked by hand, the type of its manifests has to tell.
    fn likely_partition(&self, apex: &str) -> &'static str {
        let files = self.fragments(&format!("apex/{apex}/etc/vintf"), None).unwrap_or_default();
        let roots = files.iter().filter_map(|file| xml::read(&file.path, "manifest").ok());
        match roots.into_iter().any(|root| root.attribute("type") == Some("framework")) {
            true => "system",
            false => "vendor",
        }
    }

    /// apexd writes the list while we may be reading it, so a fault in it voids nothing.
    fn active_apexes(&mut self, directory: &str, partitions: &[&str]) -> Vec<String> {
        let Some(File { path, .. }) = self.first_existing(&[format!("{directory}/{APEX_LIST}")])
        else {
            return if directory == "apex" { self.unlisted_apexes(partitions) } else { Vec::new() };
        };
        let list = match xml::read(&path, "apex-info-list") {
            Ok(list) => list,
            Err(error) => {
                self.found.warnings.push(error);
                return Vec::new();
            }
        };
        let mut names = Vec::new();
        for apex in list.children("apex-info") {
            let is_ours = partition_of(apex).is_some_and(|it| partitions.contains(&it.as_str()));
            if !is_ours || apex.attribute("isActive") != Some("true") {
                continue;
            }
            match apex.attribute("moduleName").filter(|name| !name.contains('/') && *name != "..") {
                Some(name) => names.push(name.into()),
                None => self.found.warnings.push(FileError::at(&path, apex.line, "bad moduleName")),
            }
        }
        names
    }

    fn fragments(&self, directory: &str, apex: Option<&str>) -> Files {
        let place = self.image.path(directory);
        let mut names = match self.image.read_directory(directory) {
            Err(error) if is_absent(&error) && !place.is_file() => return Ok(Vec::new()),
            names => names.map_err(|error| FileError::unread(&place, error))?,
        };
        // Overrides depend on the order. On a device stock takes the directory's own; a copy on
        // disk has lost that, and the tools that make images sort by name.
        if !self.image.is_running() {
            names.sort();
        }
        let paths = names.iter().map(|name| self.image.path(PathBuf::from(directory).join(name)));
        let file = |path| File { path, apex: apex.map(String::from), is_vital: true };
        Ok(paths.filter(|path| !path.is_dir()).map(file).collect())
    }
}
