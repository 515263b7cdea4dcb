//! The files of an erofs image. `fsck.erofs` extracts them, as it knows each kind of compression,
//! and what it has written is then checked against the image.

mod check;
mod fsck;

use crate::bytes::Bytes;
use crate::destination::Job;
use anyhow::Result;
use std::path::Path;

pub fn extract(bytes: &Bytes, job: &mut Job, directory: &Path) -> Result<()> {
    fsck::extract(bytes, job, directory)?;
    check::and_mend(bytes, job, directory)
}
