//! Packed APEXes: a zip around a file system, or for a compressed one, a zip around that zip.

use crate::archive::Archive;
use crate::bytes::Bytes;
use crate::cache::{Cache, Unpacked};
use crate::destination::Job;
use crate::kind::Kind;
use crate::{file_system, Contents};
use anyhow::{bail, ensure, Context, Result};
use std::path::Path;

const PAYLOAD: &str = "apex_payload.img";
const ORIGINAL: &str = "original_apex";
const MANIFESTS: [&str; 2] = ["apex_manifest.pb", "apex_manifest.json"];
const MAX_MANIFEST: u64 = 1 << 20;

/// The bytes of its manifest. None if the file is no zip at all, as a dump's stand-in is not.
pub fn apex_manifest(file: &Path) -> Result<Option<Vec<u8>>> {
    let bytes = Bytes::open(file)?;
    if Kind::of(&bytes)? != Kind::Zip {
        return Ok(None);
    }
    let mut archive = Archive::open(&bytes)?;
    let Some(name) = MANIFESTS.into_iter().find(|name| archive.has(name)) else {
        bail!("it has no apex_manifest.pb");
    };
    archive.read(name, MAX_MANIFEST).map(Some)
}

/// Unpacks an APEX, or its payload alone, as `apex/NAME`.
pub fn unpack_apex(file: &Path, name: &str, contents: Contents) -> Result<Unpacked> {
    ensure!(Path::new(name).file_name().is_some_and(|it| it == name), "{name} is no APEX's name");
    Cache::of_user()?.get(&[file.into()], name, contents, |job, root| {
        job.progress.begin(name);
        let payload = payload(Bytes::open(file)?, job)?;
        let files = file_system::extract(&payload, job).context(PAYLOAD)?;
        std::fs::create_dir(root.join("apex"))?;
        std::fs::rename(files, root.join("apex").join(name))?;
        Ok(Vec::new())
    })
}

fn payload(bytes: Bytes, job: &mut Job) -> Result<Bytes> {
    if Kind::of(&bytes)? != Kind::Zip {
        return Ok(bytes);
    }
    let mut archive = Archive::open(&bytes)?;
    if archive.has(ORIGINAL) {
        archive = Archive::open(&archive.bytes(ORIGINAL, job)?).context(ORIGINAL)?;
    }
    archive.bytes(PAYLOAD, job)
}
