//! Bionic's property area, in its form of one file: a tree of the names' dotted parts.

use std::collections::BTreeMap;

const MAGIC: u32 = 0x504f_5250;
const VERSION: u32 = 0xfc6e_d0ab;
const HEADER: usize = 128;
/// With its NUL.
pub const PROPERTY_VALUE_ROOM: usize = 92;

// The words of a node. Its siblings are a binary tree, by length and then by bytes.
const VALUE: usize = 4;
const LEFT: usize = 8;
const RIGHT: usize = 12;
const CHILDREN: usize = 16;
const NAME: usize = 20;

/// What follows the header. Offsets count from its start, where the root is.
struct Area(Vec<u8>);

impl Area {
    fn word(&self, at: usize) -> usize {
        self.0[at..].first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes) as usize)
    }

    /// Adds the bytes and a NUL, and notes their offset in the word at `link`.
    fn append(&mut self, link: usize, bytes: &[u8]) {
        let offset = self.0.len() as u32;
        self.0[link..link + 4].copy_from_slice(&offset.to_le_bytes());
        self.0.extend(bytes);
        self.0.resize((self.0.len() + 1).next_multiple_of(4), 0);
    }

    fn child(&mut self, parent: usize, name: &[u8]) -> usize {
        let mut link = parent + CHILDREN;
        loop {
            if self.word(link) == 0 {
                self.append(
                    link,
                    &[&(name.len() as u32).to_le_bytes()[..], &[0; NAME - 4], name].concat(),
                );
            }
            let node = self.word(link);
            let other = &self.0[node + NAME..][..self.word(node)];
            link = match (name.len(), name).cmp(&(other.len(), other)) {
                std::cmp::Ordering::Equal => return node,
                std::cmp::Ordering::Less => node + LEFT,
                std::cmp::Ordering::Greater => node + RIGHT,
            };
        }
    }
}

/// A value that is too long for its room is left out.
pub fn property_area(properties: &BTreeMap<String, String>) -> Vec<u8> {
    let mut area = Area(vec![0; NAME + PROPERTY_VALUE_ROOM]);
    for (name, value) in properties.iter().filter(|(_, value)| value.len() < PROPERTY_VALUE_ROOM) {
        let node = name.split('.').fold(0, |parent, part| area.child(parent, part.as_bytes()));
        let serial = (value.len() as u32) << 24;
        let mut entry = [&serial.to_le_bytes(), value.as_bytes()].concat();
        entry.resize(4 + PROPERTY_VALUE_ROOM, 0);
        entry.extend(name.as_bytes());
        area.append(node + VALUE, &entry);
    }
    let mut file = [area.0.len() as u32, 0, MAGIC, VERSION].map(u32::to_le_bytes).concat();
    file.resize(HEADER, 0);
    file.extend(area.0);
    file
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_are_laid_out_as_bionic_reads_them() {
        let file = property_area(
            &[("a.bb", "x"), ("a.c", "yz")].map(|(name, value)| (name.into(), value.into())).into(),
        );
        assert_eq!(file[8..16], *b"PROP\xab\xd0\x6e\xfc");
        let area = Area(file[128..].into());
        let a = area.word(16);
        let bb = area.word(a + 16);
        let c = area.word(bb + 8);
        assert_eq!(
            [&area.0[a + 20..][..2], &area.0[bb + 20..][..3], &area.0[c + 20..][..2]],
            [&b"a\0"[..], b"bb\0", b"c\0"]
        );
        let entry = &area.0[area.word(c + 4)..];
        assert_eq!((&entry[..7], &entry[96..100]), (&b"\0\0\0\x02yz\0"[..], &b"a.c\0"[..]));
    }
}
