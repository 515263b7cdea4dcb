//! A fault in a file, and how its place is told.

use crate::packed;
use std::fmt;
use std::path::{Path, PathBuf};

/// A file or one of its lines, as the reader knows it. A file that was unpacked from an image has
/// its path on the device. Any other has the path by which it was opened.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub file: String,
    /// Counted from 1.
    pub line: Option<u32>,
}

impl Place {
    pub fn at(file: &Path, line: u32) -> Place {
        Place { line: Some(line), ..Place::whole(file) }
    }

    pub fn whole(file: &Path) -> Place {
        let on_device = packed::device_path(file);
        Place { file: on_device.as_deref().unwrap_or(file).display().to_string(), line: None }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        self.line.map_or(Ok(()), |line| write!(f, ":{line}"))
    }
}

/// The faults that our tools tell apart. This is no promise.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FaultKind {
    /// A line of a contexts file gives its name the label that it already has.
    RepeatedLabel,
    /// A line gives this name another label than it already has.
    SecondLabel(String),
    /// A manifest's entry declares what an earlier one does.
    AlreadyDeclared,
    /// A device's fragment joins the framework's manifest, or the reverse.
    OtherSide,
    NewerSchema,
    TargetLevel,
    Other,
}

/// A fault in a configuration file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FileError {
    /// The path by which it was opened. An unpacked file is shown by its path on the device.
    pub file: PathBuf,
    /// Counted from 1; absent when the fault is the whole file's.
    pub line: Option<u32>,
    pub message: String,
    /// Whether we could not read the file, so that nothing is known of what it says.
    pub is_unread: bool,
    #[doc(hidden)]
    pub kind: FaultKind,
}

impl FileError {
    pub fn at(file: &Path, line: u32, message: impl fmt::Display) -> FileError {
        FileError { line: Some(line), ..FileError::whole(file, message) }
    }

    pub fn whole(file: &Path, message: impl fmt::Display) -> FileError {
        FileError {
            file: file.into(),
            line: None,
            message: message.to_string(),
            is_unread: false,
            kind: FaultKind::Other,
        }
    }

    pub fn unread(file: &Path, message: impl fmt::Display) -> FileError {
        FileError { is_unread: true, ..FileError::whole(file, message) }
    }

    pub(crate) fn of_kind(self, kind: FaultKind) -> FileError {
        FileError { kind, ..self }
    }

    #[doc(hidden)]
    pub fn place(&self) -> Place {
        Place { line: self.line, ..Place::whole(&self.file) }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place(), self.message)
    }
}

impl std::error::Error for FileError {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unpacked_file_is_shown_by_its_path_on_the_device() {
        const ENTRY: &str = "/cache/servicemanager/images/0123456789abcdef01234567";
        let shown = |file: &str| FileError::at(file.as_ref(), 3, "bad").to_string();
        assert_eq!(shown(&format!("{ENTRY}/root/vendor/a.xml")), "/vendor/a.xml:3: bad");
        assert_eq!(shown(&format!("{ENTRY}/root/root/a.rc")), "/root/a.rc:3: bad");
        assert_eq!(shown("out/images/phone/root/a.rc"), "out/images/phone/root/a.rc:3: bad");
    }

    #[test]
    fn a_message_is_never_rewritten() {
        let message = "/cache/servicemanager/images/0123456789abcdef01234567/root/name";
        assert_eq!(FileError::whole("f".as_ref(), message).to_string(), format!("f: {message}"));
    }
}
