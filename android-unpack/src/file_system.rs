//! One file system, of either kind, into a directory of its own.

use crate::bytes::Bytes;
use crate::destination::Job;
use crate::kind::Kind;
use crate::{erofs, ext4};
use anyhow::Result;
use std::path::PathBuf;

pub fn extract(bytes: &Bytes, job: &mut Job) -> Result<PathBuf> {
    let mut destination = job.destination()?;
    match Kind::of(bytes)? {
        Kind::Ext4 => ext4::extract(bytes, job, &mut destination)?,
        Kind::Erofs => erofs::extract(bytes, job, &destination.root)?,
        other => return Err(other.refusal()),
    }
    Ok(destination.root)
}
