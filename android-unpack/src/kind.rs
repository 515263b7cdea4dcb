//! What a file is, told from its first bytes.

use crate::bytes::Bytes;
use anyhow::{anyhow, Result};
use std::io::Read;

/// Enough for every signature.
const HEAD: u64 = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Zip,
    Sparse,
    Super,
    Ext4,
    Erofs,
    /// What it is, and what would unpack it.
    NotRead(&'static str),
    Unknown,
}

const F2FS: &str = "an f2fs file system, which is not read: copy its files out with \
    `mount -o loop,ro`, or with `dump.f2fs -r` (package f2fs-tools)";
const PAYLOAD: &str = "an OTA payload, which is not read: AOSP's `ota_extractor` or \
    `payload-dumper-go` turns it into partition images";
const BOOT: &str = "a boot image, which is not read: `unpack_bootimg` (package mkbootimg) gives \
    its ramdisk, and `cpio -i` the directory to name";
const CPIO: &str = "a cpio archive, which is not read: unpack it with `cpio -i`";

/// Where each signature is. The first that fits decides.
const SIGNATURES: [(usize, &[u8], Kind); 24] = [
    (0, b"PK\x03\x04", Kind::Zip),
    (0, b"PK\x05\x06", Kind::Zip),
    (0, b"\x3a\xff\x26\xed", Kind::Sparse),
    (0, b"CrAU", Kind::NotRead(PAYLOAD)),
    (0, b"ANDROID!", Kind::NotRead(BOOT)),
    (0, b"VNDRBOOT", Kind::NotRead(BOOT)),
    (0, b"07070", Kind::NotRead(CPIO)),
    (
        0,
        b"\x1f\x8b\x08",
        Kind::NotRead("a compressed file, which is not read: run `gunzip`, or `tar -xf`"),
    ),
    (
        0,
        b"\xfd7zXZ\0",
        Kind::NotRead("a compressed file, which is not read: run `unxz`, or `tar -xf`"),
    ),
    (0, b"\x28\xb5\x2f\xfd", Kind::NotRead("a compressed file, which is not read: run `unzstd`")),
    (0, b"\x04\x22\x4d\x18", Kind::NotRead("a compressed file, which is not read: run `unlz4`")),
    (0, b"\x02\x21\x4c\x18", Kind::NotRead("a compressed file, which is not read: run `unlz4`")),
    (0, b"7z\xbc\xaf\x27\x1c", Kind::NotRead("a 7z archive, which is not read: run `7z x`")),
    (0, b"hsqs", Kind::NotRead("a squashfs, which is not read: run `unsquashfs`")),
    (0, b"QFI\xfb", Kind::NotRead("a qcow2 disk, which is not read: run `qemu-img convert`")),
    (0, b"LUKS\xba\xbe", Kind::NotRead("encrypted: open it with `cryptsetup`")),
    (0, b"OPPOENCRYPT!", Kind::NotRead("encrypted: its maker's own tool must decrypt it")),
    (0, b"gDla", Kind::NotRead("an empty super image: name the partition images beside it")),
    (4096, b"gDla", Kind::Super),
    (1024, b"\xe2\xe1\xf5\xe0", Kind::Erofs),
    (1024, b"\x10\x20\xf5\xf2", Kind::NotRead(F2FS)),
    (257, b"ustar", Kind::NotRead("a tar archive, which is not read: run `tar -xf`")),
    (
        512,
        b"EFI PART",
        Kind::NotRead("a whole disk, which is not read: `7z x` gives its partitions"),
    ),
    (1080, b"\x53\xef", Kind::Ext4),
];

impl Kind {
    pub fn of(bytes: &Bytes) -> Result<Kind> {
        Kind::of_stream(bytes.reader())
    }

    pub fn of_stream(stream: impl Read) -> Result<Kind> {
        let mut head = Vec::new();
        stream.take(HEAD).read_to_end(&mut head)?;
        let has =
            |at: usize, signature: &[u8]| head.get(at..at + signature.len()) == Some(signature);
        let found = SIGNATURES.iter().find(|(at, signature, _)| has(*at, signature));
        Ok(found.map_or(Kind::Unknown, |&(_, _, kind)| kind))
    }

    pub fn is_read(self) -> bool {
        !matches!(self, Kind::NotRead(_) | Kind::Unknown)
    }

    /// Why a file of this kind gives no partition.
    pub fn refusal(self) -> anyhow::Error {
        match self {
            Kind::NotRead(what) => anyhow!("it is {what}"),
            _ => anyhow!(
                "it is not a zip, nor an ext4, erofs, sparse or super image. It may be empty, cut \
                 short or encrypted; `file` may tell"
            ),
        }
    }
}
