//! Whether a precompiled policy is older than its CIL.
//!
//! Init compares only the hashes that the build has left for the system's partitions. So whoever
//! edits a CIL file of an image changes nothing on the device.

use super::cil::{Cil, Class};
use super::compiled::Compiled;
use super::locations::{cil_files, compiled_file};
use crate::{packed, FileError, Image};
use std::path::Path;
use std::time::Duration;

/// The rules that are compared.
const ACCESSES: [(Class, &str); 6] = [
    (Class::ServiceManager, "add"),
    (Class::ServiceManager, "find"),
    (Class::HwServiceManager, "add"),
    (Class::HwServiceManager, "find"),
    (Class::Binder, "call"),
    (Class::Binder, "transfer"),
];
/// Files that are copied together have times as far apart as this.
const COPYING_TIME: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Staleness {
    pub fault: FileError,
    /// Whether the two are seen to differ. If not, only their times do.
    pub is_certain: bool,
}

/// `text` is the image's CIL.
pub fn staleness(image: &Image, text: &Cil) -> Option<Staleness> {
    let file = compiled_file(image)?;
    let stale = |evidence: String, is_certain| {
        let message = format!("init loads this policy, which is older than its CIL: {evidence}");
        Staleness { fault: FileError::whole(&file, message), is_certain }
    };
    let compiled = Compiled::load(std::slice::from_ref(&file)).ok().filter(|_| text.is_whole());
    let lack = compiled.and_then(|compiled| first_lack(&compiled, text));
    let by_content = lack.map(|lack| stale(format!("it lacks {lack}"), true));
    by_content.or_else(|| {
        Some(stale(format!("{} was changed after it", newer_file(image, &file)?), false))
    })
}

fn first_lack(compiled: &Compiled, text: &Cil) -> Option<String> {
    if let Some(kind) = text.types().find(|kind| !compiled.types().has_type(kind)) {
        return Some(format!("the type {kind}"));
    }
    ACCESSES.into_iter().find_map(|access @ (class, permission)| {
        let class = class.name();
        let is_lacking =
            |&parties: &[&str; 2]| compiled.has_rule(parties, class, permission) == Some(false);
        let [source, target] = text.plain_grants(access).find(is_lacking)?;
        Some(format!("`allow {source} {target}:{class} {permission}`"))
    })
}

/// Times mean something only in one directory, and only if we have not unpacked it.
fn newer_file(image: &Image, compiled: &Path) -> Option<String> {
    let changed = |file: &Path| file.metadata().and_then(|it| it.modified()).ok();
    let limit =
        changed(compiled).filter(|_| packed::device_path(compiled).is_none())? + COPYING_TIME;
    let mut beside = cil_files(image).into_iter().filter(|file| file.parent() == compiled.parent());
    let newer = beside.find(|file| changed(file) > Some(limit))?;
    Some(newer.file_name()?.to_string_lossy().into())
}
