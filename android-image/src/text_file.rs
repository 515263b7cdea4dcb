//! Reading the configuration files that people edit, however their editor saved them.

use crate::FileError;
use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

const MAX_MEBIBYTES: u64 = 8;
/// What went wrong, when a fault comes with a NUL: most often UTF-16 with no mark.
pub const NUL_BYTE: &str = "the file has a NUL byte: save it as UTF-8";

/// Without `O_NONBLOCK`, a FIFO in a file's place would stop the daemon.
pub fn open(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)
}

pub fn is_absent(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ENOTDIR))
}

/// A file that cannot be examined counts as there, so that reading it reports why.
pub fn may_exist(path: &Path) -> bool {
    !path.metadata().is_err_and(|error| is_absent(&error))
}

/// C's `isspace`, by which stock splits these files.
pub fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t'..='\r')
}

pub fn read(path: &Path) -> Result<Vec<u8>, FileError> {
    read_at_most(path, MAX_MEBIBYTES)
}

/// The file as text, whatever its encoding and line ends.
pub fn read_text(path: &Path) -> Result<String, FileError> {
    Ok(decode(&read(path)?).into_owned())
}

pub fn read_at_most(path: &Path, mebibytes: u64) -> Result<Vec<u8>, FileError> {
    let limit = mebibytes << 20;
    let mut bytes = Vec::new();
    match open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)) {
        Ok(size) if size as u64 > limit => {
            Err(FileError::unread(path, format!("larger than {mebibytes} MiB")))
        }
        Ok(_) => Ok(bytes),
        Err(error) => Err(FileError::unread(path, error)),
    }
}

/// Gives text with `\n` line ends and no byte-order mark. Everything that matters in these files
/// is ASCII, so a comment in some other code page does no harm.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let is_plain = bytes.is_ascii() && !bytes.contains(&b'\r');
    if let Some(text) = std::str::from_utf8(bytes).ok().filter(|_| is_plain) {
        return text.into();
    }
    let utf16 = |body: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = body.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes {
        [0xff, 0xfe, body @ ..] => utf16(body, u16::from_le_bytes),
        [0xfe, 0xff, body @ ..] => utf16(body, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Concatenated files carry marks in the middle too.
    let text = text.replace('\u{feff}', "");
    match text.contains('\n') {
        true => text.replace("\r\n", "\n").into(),
        false => text.replace('\r', "\n").into(),
    }
}
