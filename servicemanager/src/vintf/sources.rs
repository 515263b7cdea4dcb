//! Which files make up the device and framework manifests, and in what order.

use super::manifest::Manifest;
use super::{xml, Side};
use crate::platform;
use crate::text_file::{self, FileError};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::Release;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

const APEX_LIST: &str = "apex-info-list.xml";
const APEX_DIRECTORIES: [&str; 2] = ["apex", "bootstrap-apex"];

/// Which of [`APEX_DIRECTORIES`] is in force. Off Android nothing is still booting.
fn apex_directory(property: &dyn Fn(&str) -> Option<String>) -> usize {
    let ready = property("apex.all.ready").map_or(!platform::IS_ANDROID, |value| value == "true");
    usize::from(!ready)
}

/// Notices a change of the APEX list.
#[derive(Debug)]
pub struct ApexStamp {
    lists: [PathBuf; 2],
    seen: Option<(usize, SystemTime)>,
}

impl ApexStamp {
    pub fn new(root: &Path) -> ApexStamp {
        ApexStamp {
            lists: APEX_DIRECTORIES.map(|name| root.join(name).join(APEX_LIST)),
            seen: None,
        }
    }

    pub fn update(&mut self) -> bool {
        let which = apex_directory(&platform::property);
        let modified = self.lists[which].metadata().and_then(|metadata| metadata.modified());
        let now = modified.ok().map(|time| (which, time));
        std::mem::replace(&mut self.seen, now) != now
    }
}

/// A file to merge, and the APEX that it is in.
type File = (PathBuf, Option<String>);

pub struct Sources<'a> {
    pub root: &'a Path,
    pub dialect: Dialect,
    pub property: &'a dyn Fn(&str) -> Option<String>,
}

impl Sources<'_> {
    /// Returns the usable manifests, and every fault found.
    pub fn read(&self) -> (Vec<Manifest>, Vec<FileError>) {
        let mut errors = Vec::new();
        if self.dialect.partition == Partition::Recovery {
            let manifest = self.merge(self.main_and_fragments("system"), None, &mut errors);
            return (manifest.into_iter().collect(), errors);
        }
        let device = self.merge(self.device_files(), Some(Side::Device), &mut errors);
        let files = self.framework_files(&mut errors);
        let mut framework = self.merge(files, Some(Side::Framework), &mut errors);
        if let Some(framework) = &mut framework {
            framework.keep_for_level(device.as_ref().and_then(|device| device.target_level));
        }
        errors.dedup();
        (device.into_iter().chain(framework).collect(), errors)
    }

    /// Reads on after a fault, so that all of them are reported at once. Recovery has no `side`:
    /// it takes files of either type.
    fn merge(
        &self,
        files: Result<Vec<File>, FileError>,
        side: Option<Side>,
        errors: &mut Vec<FileError>,
    ) -> Option<Manifest> {
        let errors_before = errors.len();
        let mut merged: Option<Manifest> = None;
        for (path, apex) in files.map_err(|error| errors.push(error)).ok()? {
            let read = Manifest::read(&path, self.dialect.release, apex.as_deref());
            let outcome = read.and_then(|mut manifest| {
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
            errors.extend(outcome.err());
        }
        merged.filter(|_| errors.len() == errors_before)
    }

    /// A file that cannot be examined counts as there, so that reading it reports why.
    fn first_existing(&self, candidates: &[String]) -> Option<File> {
        let mut paths = candidates.iter().map(|path| self.root.join(path));
        paths.find(|path| path.try_exists().unwrap_or(true)).map(|path| (path, None))
    }

    fn with_sku(&self, directory: &str, property: &str) -> Vec<String> {
        let sku = (self.property)(property).map(|sku| format!("{directory}/manifest_{sku}.xml"));
        sku.into_iter().chain([format!("{directory}/manifest.xml")]).collect()
    }

    fn device_files(&self) -> Result<Vec<File>, FileError> {
        let vendor = self.with_sku("vendor/etc/vintf", "ro.boot.product.vendor.sku");
        let odm =
            ["odm/etc/vintf", "odm/etc"].map(|d| self.with_sku(d, "ro.boot.product.hardware.sku"));
        let mut files = Vec::from_iter(self.first_existing(&vendor));
        if !files.is_empty() {
            files.extend(fragments(&self.root.join("vendor/etc/vintf/manifest"), None)?);
            files.extend(self.apex_files(&["vendor"], Release::V14)?);
        }
        files.extend(self.first_existing(&odm.concat()));
        if files.is_empty() {
            return Ok(Vec::from_iter(self.first_existing(&["vendor/manifest.xml".into()])));
        }
        files.extend(fragments(&self.root.join("odm/etc/vintf/manifest"), None)?);
        files.extend(self.apex_files(&["odm"], Release::V14)?);
        Ok(files)
    }

    fn framework_files(&self, errors: &mut Vec<FileError>) -> Result<Vec<File>, FileError> {
        const PARTITIONS: [&str; 3] = ["system", "product", "system_ext"];
        let main = self.first_existing(&["system/etc/vintf/manifest.xml".into()]);
        let mut files = Vec::new();
        match main.map(|(path, _)| Manifest::read(&path, self.dialect.release, None)) {
            Some(Ok(_)) => {
                for partition in PARTITIONS {
                    files.extend(self.main_and_fragments(partition)?);
                }
            }
            unusable => {
                errors.extend(unusable.and_then(Result::err));
                files.extend(self.first_existing(&["system/manifest.xml".into()]));
            }
        }
        if !files.is_empty() {
            files.extend(self.apex_files(&PARTITIONS, Release::V15)?);
        }
        Ok(files)
    }

    fn main_and_fragments(&self, partition: &str) -> Result<Vec<File>, FileError> {
        let main = self.first_existing(&[format!("{partition}/etc/vintf/manifest.xml")]);
        let directory = self.root.join(partition).join("etc/vintf/manifest");
        Ok(main.into_iter().chain(fragments(&directory, None)?).collect())
    }

    fn apex_files(&self, partitions: &[&str], since: Release) -> Result<Vec<File>, FileError> {
        let directory = APEX_DIRECTORIES[apex_directory(self.property)];
        let list = self.first_existing(&[format!("{directory}/{APEX_LIST}")]);
        let Some((list, _)) = list.filter(|_| self.dialect.release >= since) else {
            return Ok(Vec::new());
        };
        let mut files = Vec::new();
        for apex in
            xml::parse(&list, &text_file::read(&list)?, "apex-info-list")?.children("apex-info")
        {
            let name = apex.attribute("moduleName").filter(|n| !n.contains('/') && *n != "..");
            let name = name.ok_or_else(|| FileError::at(&list, apex.line, "bad moduleName"))?;
            let partition = apex.attribute("partition").map(str::to_lowercase).or_else(|| {
                // A partition may be a directory of another: /system/vendor/apex/x.apex.
                let parts = apex.attribute("preinstalledModulePath")?.rsplit('/');
                parts.skip_while(|part| *part != "apex").nth(1).map(String::from)
            });
            let is_ours = partition.is_some_and(|partition| partitions.contains(&&*partition));
            if is_ours && apex.attribute("isActive") == Some("true") {
                let vintf = self.root.join(directory).join(name).join("etc/vintf");
                files.extend(fragments(&vintf, Some(name))?);
            }
        }
        Ok(files)
    }
}

/// Sorted by name, where stock takes the directory's own order, so that merging is repeatable.
fn fragments(directory: &Path, apex: Option<&str>) -> Result<Vec<File>, FileError> {
    let entries = match directory.read_dir() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.and_then(Iterator::collect::<Result<Vec<_>, _>>),
    };
    let paths = entries.map_err(|e| FileError::whole(directory, e))?.into_iter().map(|e| e.path());
    let mut files: Vec<File> =
        paths.filter(|path| !path.is_dir()).map(|path| (path, apex.map(String::from))).collect();
    files.sort();
    Ok(files)
}
