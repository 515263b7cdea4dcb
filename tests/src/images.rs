//! Packed images. Debian has no `lpmake`, so the super image is written here, from liblp's layout.

use crate::parcel::{data, Data};
use crate::process::{run, write};
use sha2::{Digest, Sha256};

const METADATA_SIZE: usize = 65_536;
const FIRST_EXTENT: usize = 1 << 20;

/// With no checksums, as Android's have none, and so that a test can change a name in it.
pub fn make_ext4(directory: &str, image: &str) {
    let options = "-q -t ext4 -b 4096 -O ^has_journal,^metadata_csum";
    let blocks = format!("$(($(du -sk {directory} | cut -f1) / 3 + 256))");
    let entries = format!("$(($(find {directory} | wc -l) + 32))");
    run(&format!("rm -f {image}; mke2fs {options} -N {entries} -d {directory} {image} {blocks}"))
        .exits(0);
}

pub fn make_erofs(directory: &str, image: &str) {
    run(&format!("mkfs.erofs -Enosbcrc {image} {directory}")).exits(0);
}

pub fn make_compressed_erofs(directory: &str, image: &str) {
    run(&format!("mkfs.erofs -zlz4hc {image} {directory}")).exits(0);
}

pub fn apex_manifest(name: &str) -> Vec<u8> {
    [&[0x0a, name.len() as u8], name.as_bytes(), &[0x10, 1]].concat()
}

pub fn make_apex(directory: &str, make: fn(&str, &str), apex: &str) {
    make(directory, "apex_payload.img");
    let members = format!("apex_payload.img {directory}/apex_manifest.pb");
    run(&format!("mkdir -p $(dirname {apex}); zip -qj0 apex.zip {members} && mv apex.zip {apex}"))
        .exits(0);
}

/// `old` and `new` have one length.
pub fn replaced(bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for at in 0..=bytes.len() - old.len() {
        if bytes[at] == old.as_bytes()[0] && bytes[at..].starts_with(old.as_bytes()) {
            bytes[at..at + old.len()].copy_from_slice(new.as_bytes());
        }
    }
    bytes
}

fn name_field(name: &str) -> Data {
    data().raw(format!("{name:\0<36}").as_bytes())
}

fn with_own_checksum(mut bytes: Vec<u8>, at: usize) -> Vec<u8> {
    let checksum = Sha256::digest(&bytes);
    bytes[at..at + 32].copy_from_slice(&checksum);
    bytes
}

/// Each partition is a name and a file, or no file. Its two halves are stored in reverse order.
pub fn make_super(image: &str, partitions: &[(&str, &str)]) {
    let mut body = vec![0; FIRST_EXTENT];
    let mut entries = data();
    let mut extents = data();
    for (name, file) in partitions {
        let bytes = if file.is_empty() { Vec::new() } else { std::fs::read(file).unwrap() };
        let first = extents.bytes.len() as i32 / 24;
        entries = entries.then(&name_field(name)).words(&[
            1,
            first,
            if file.is_empty() { 0 } else { 2 },
            0,
        ]);
        let (head, tail) = bytes.split_at(bytes.len() / 8192 * 4096);
        for (part, start) in [(head, body.len() + tail.len()), (tail, body.len())] {
            if !file.is_empty() {
                extents =
                    extents.u64(part.len() as u64 / 512).u32(0).u64(start as u64 / 512).u32(0);
            }
        }
        body.extend([tail, head].concat());
    }
    let groups = name_field("default").u32(0).u64(0);
    let device = data().u64(FIRST_EXTENT as u64 / 512).words(&[4096, 0]).u64(body.len() as u64);
    let devices = device.then(&name_field("super")).u32(0);

    let mut tables = Vec::new();
    let mut descriptors = data();
    for (table, size) in [(entries, 52), (extents, 24), (groups, 48), (devices, 64)] {
        descriptors =
            descriptors.words(&[tables.len() as i32, table.bytes.len() as i32 / size, size]);
        tables.extend(table.bytes);
    }
    let header = data().words(&[0x414c_5030, 10, 128]).raw(&[0; 32]).u32(tables.len() as u32);
    let header = header.raw(&Sha256::digest(&tables)).then(&descriptors);
    let metadata = [with_own_checksum(header.bytes, 12), tables].concat();
    let geometry =
        data().words(&[0x616c_4467, 52]).raw(&[0; 32]).words(&[METADATA_SIZE as i32, 2, 4096]);
    let geometry = with_own_checksum(geometry.bytes, 8);

    let copies = (0..4).map(|copy| (12_288 + copy * METADATA_SIZE, &metadata));
    for (at, bytes) in [(4096, &geometry), (8192, &geometry)].into_iter().chain(copies) {
        body[at..at + bytes.len()].copy_from_slice(bytes);
    }
    write(format!("./{image}"), body);
}
