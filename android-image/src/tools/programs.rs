//! Whether a program is in an image, and whose it is.

use crate::Image;
use std::path::Path;

/// A dump may hold `libfoo.so.xz`, or pieces from `libfoo.so.aa` on, in place of a large file.
pub const ENDINGS_OF_PIECES: [&str; 4] = ["xz", "gz", "zst", "aa"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Present,
    Absent,
    /// A dump has a token in its place, because it was too large.
    Stub,
    /// The image lacks the place where it would be.
    Unknown,
}

impl Presence {
    pub fn of_program(image: &Image, program: &str) -> Presence {
        let Some((directory, name)) = program.rsplit_once('/').filter(|_| !program.contains('$'))
        else {
            return Presence::Unknown;
        };
        let presence = Presence::of_file(&image.path(program));
        let partition = program.split_once("/bin/").map(|(partition, _)| partition);
        let holds_programs = partition.is_some_and(|it| image.path(format!("{it}/bin")).is_dir());
        // A link may lead into an APEX that is not read.
        let is_link = || image.path(directory).join(name).is_symlink();
        match presence {
            Presence::Absent if !holds_programs || is_link() => Presence::Unknown,
            presence => presence,
        }
    }

    pub fn of_file(file: &Path) -> Presence {
        const POINTER: &[u8] = b"version https://git-lfs";
        const LARGEST_POINTER: u64 = 256;
        let is_pointer = || std::fs::read(file).is_ok_and(|bytes| bytes.starts_with(POINTER));
        let has_pieces = || {
            let with = |ending| Path::new(&format!("{}.{ending}", file.display())).exists();
            ENDINGS_OF_PIECES.into_iter().any(with)
        };
        match file.metadata() {
            Ok(it) if it.len() == 0 => Presence::Stub,
            Ok(it) if it.is_file() && it.len() <= LARGEST_POINTER && is_pointer() => Presence::Stub,
            Ok(_) => Presence::Present,
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => Presence::Unknown,
            Err(_) if has_pieces() => Presence::Stub,
            Err(_) => Presence::Absent,
        }
    }
}

/// On a device, /system has links to these partitions. A dump may have lost them.
pub fn past_lost_links<'a>(image: &Image, program: &'a str) -> &'a str {
    let is_linked = |rest: &&str| {
        ["/vendor/", "/product/", "/system_ext/"].iter().any(|start| rest.starts_with(start))
    };
    let rest = program.strip_prefix("/system").filter(is_linked);
    rest.filter(|_| !image.path(program).exists()).unwrap_or(program)
}

pub fn is_in_vendor(program: &str) -> bool {
    ["/vendor/", "/odm/", "/system/vendor/"].iter().any(|start| program.starts_with(start))
}
