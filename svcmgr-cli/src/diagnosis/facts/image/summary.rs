//! What was found of an image.

use android_image::Image;
use binder_ipc::dialect::{Dialect, Partition};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

#[derive(Debug, Serialize)]
pub struct Summary {
    android: String,
    evidence: String,
    recovery: bool,
    /// Null for one that was not found.
    partitions: BTreeMap<&'static str, Option<String>>,
}

impl Summary {
    pub fn new(image: &Image, dialect: Dialect, evidence: &str) -> Summary {
        let relative = |place: PathBuf| image.origin(&place);
        let partitions = image.partitions().into_iter();
        Summary {
            android: dialect.release.to_string(),
            evidence: evidence.into(),
            recovery: dialect.partition == Partition::Recovery,
            partitions: partitions.map(|(name, place)| (name, place.map(relative))).collect(),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let recovery = if self.recovery { " recovery" } else { "" };
        write!(f, "Android {}{recovery}, from {}", self.android, self.evidence)?;
        let mut missing = Vec::new();
        for (name, place) in &self.partitions {
            match place {
                Some(place) => write!(f, "; {name} in {place}")?,
                None => missing.push(*name),
            }
        }
        if !missing.is_empty() {
            write!(f, "; not found: {}", missing.join(", "))?;
        }
        Ok(())
    }
}
