//! What reading the files has given.

use crate::diagnosis::checks::finding::{Answer, Finding};
use android_image::FileError;

#[derive(Debug, Default)]
pub struct Outcome {
    pub findings: Vec<Finding>,
    /// The files that we cannot open, and whose faults we therefore cannot know.
    pub unread: Vec<FileError>,
    /// Why the lack of findings would prove nothing.
    pub doubt: Option<Answer>,
}

impl Outcome {
    /// `finding` tells of `fault`, which is the image's only if we could read the file.
    pub fn add(&mut self, fault: &FileError, finding: Finding) {
        match fault.is_unread {
            true => self.unread.push(fault.clone()),
            false => self.findings.push(finding),
        }
    }
}
