//! Bionic's property area, in its form of one file: a tree of the names' dotted parts.
//!
//! Programs read the file with no lock while it changes. So a new part is written whole before a
//! word leads to it, and a value that changes is marked so, with its old text kept in a spare place.

use std::collections::BTreeMap;

const MAGIC: u32 = 0x504f_5250;
const VERSION: u32 = 0xfc6e_d0ab;
/// Of the whole file. A phone's properties take a tenth of it.
pub const PROPERTY_AREA_SIZE: usize = 2 << 20;
/// With its NUL. Only a value that never changes may be longer.
const VALUE_ROOM: usize = 92;

// The header's words, and its size. Offsets in the file count from its end, where the root is.
const USED: usize = 0;
const CHANGE_COUNT: usize = 4;
const ROOT: usize = 128;

// The words of a node. Its siblings are a binary tree, by length and then by bytes.
const ENTRY: usize = 4;
const LEFT: usize = 8;
const RIGHT: usize = 12;
const CHILDREN: usize = 16;
const NAME: usize = 20;
const SPARE_VALUE: usize = ROOT + NAME;

// An entry is a serial, a value and a name. The serial has the value's length, these flags and a count.
const VALUE: usize = 4;
const IS_CHANGING: u32 = 1;
const IS_LONG: u32 = 1 << 16;
/// In a long value's place, a text for old readers is followed here by the distance to the value.
const DISTANCE: usize = 56;

/// One step of a change, at a place in the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AreaStep {
    Write(usize, Vec<u8>),
    /// Readers may follow this word, or wait on it.
    Publish(usize, u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PropertyRefusal {
    #[error("that is not a valid name for a property")]
    Name,
    #[error("a value has at most 91 bytes, unless its name begins with `ro.`")]
    Value,
    #[error("a property whose name begins with `ro.` can be set only once")]
    ReadOnly,
    #[error("there is no room for more properties")]
    Full,
}

#[derive(Debug)]
pub struct PropertyArea {
    bytes: Vec<u8>,
    steps: Vec<AreaStep>,
}

impl Default for PropertyArea {
    fn default() -> PropertyArea {
        let used = (NAME + VALUE_ROOM) as u32;
        let mut bytes = [used, 0, MAGIC, VERSION].map(u32::to_le_bytes).concat();
        bytes.resize(SPARE_VALUE + VALUE_ROOM, 0);
        PropertyArea { bytes, steps: Vec::new() }
    }
}

fn is_valid_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-@:".contains(&byte);
    name.split('.').all(|part| !part.is_empty() && part.bytes().all(is_plain))
}

fn entry(name: &str, value: &str) -> Vec<u8> {
    const FOR_OLD_READERS: &str = "(too long for __system_property_get)";
    let is_long = value.len() >= VALUE_ROOM;
    let (text, flags) = if is_long { (FOR_OLD_READERS, IS_LONG) } else { (value, 0) };
    let serial = ((text.len() as u32) << 24) | flags;
    let mut entry = [&serial.to_le_bytes(), text.as_bytes()].concat();
    entry.resize(VALUE + VALUE_ROOM, 0);
    entry.extend(name.as_bytes());
    if is_long {
        entry.push(0);
        let distance = entry.len() as u32;
        entry[VALUE + DISTANCE..][..4].copy_from_slice(&distance.to_le_bytes());
        entry.extend(value.as_bytes());
    }
    entry
}

impl PropertyArea {
    /// Those that init would refuse are left out.
    pub fn of(properties: &BTreeMap<String, String>) -> PropertyArea {
        let mut area = PropertyArea::default();
        properties.iter().for_each(|(name, value)| _ = area.set(name, value));
        area
    }

    /// The start of the file. The rest is zeros.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether init would ever take this name and value.
    pub fn check(name: &str, value: &str) -> Result<(), PropertyRefusal> {
        if !is_valid_name(name) {
            return Err(PropertyRefusal::Name);
        }
        if value.contains('\0') || value.len() >= VALUE_ROOM && !name.starts_with("ro.") {
            return Err(PropertyRefusal::Value);
        }
        Ok(())
    }

    /// Returns the steps that make the same change, in this order, in a copy that is being read.
    pub fn set(&mut self, name: &str, value: &str) -> Result<Vec<AreaStep>, PropertyRefusal> {
        Self::check(name, value)?;
        let node = self.node(name)?;
        match self.follow(node + ENTRY) {
            None => _ = self.append(node + ENTRY, &entry(name, value))?,
            Some(_) if name.starts_with("ro.") => return Err(PropertyRefusal::ReadOnly),
            Some(entry) => self.update(entry, value),
        }
        self.publish(CHANGE_COUNT, self.word(CHANGE_COUNT).wrapping_add(1));
        Ok(std::mem::take(&mut self.steps))
    }

    fn word(&self, at: usize) -> u32 {
        self.bytes[at..].first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes))
    }

    fn follow(&self, link: usize) -> Option<usize> {
        Some(ROOT + self.word(link) as usize).filter(|&place| place != ROOT)
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        self.bytes[at..][..bytes.len()].copy_from_slice(bytes);
        self.steps.push(AreaStep::Write(at, bytes.into()));
    }

    fn publish(&mut self, at: usize, word: u32) {
        self.bytes[at..][..4].copy_from_slice(&word.to_le_bytes());
        self.steps.push(AreaStep::Publish(at, word));
    }

    /// Adds the bytes and a NUL, makes the word at `link` lead to them, and returns their place.
    fn append(&mut self, link: usize, bytes: &[u8]) -> Result<usize, PropertyRefusal> {
        let place = self.bytes.len();
        let end = (place + bytes.len() + 1).next_multiple_of(4);
        if end > PROPERTY_AREA_SIZE {
            return Err(PropertyRefusal::Full);
        }
        self.bytes.resize(end, 0);
        self.write(place, bytes);
        self.publish(USED, (end - ROOT) as u32);
        self.publish(link, (place - ROOT) as u32);
        Ok(place)
    }

    fn node(&mut self, name: &str) -> Result<usize, PropertyRefusal> {
        name.split('.').try_fold(ROOT, |parent, part| self.child(parent, part.as_bytes()))
    }

    fn child(&mut self, parent: usize, name: &[u8]) -> Result<usize, PropertyRefusal> {
        let mut link = parent + CHILDREN;
        while let Some(node) = self.follow(link) {
            let other = &self.bytes[node + NAME..][..self.word(node) as usize];
            link = match (name.len(), name).cmp(&(other.len(), other)) {
                std::cmp::Ordering::Equal => return Ok(node),
                std::cmp::Ordering::Less => node + LEFT,
                std::cmp::Ordering::Greater => node + RIGHT,
            };
        }
        self.append(link, &[&(name.len() as u32).to_le_bytes()[..], &[0; NAME - 4], name].concat())
    }

    fn update(&mut self, entry: usize, value: &str) {
        let old = self.bytes[entry + VALUE..][..VALUE_ROOM].to_vec();
        self.write(SPARE_VALUE, &old);
        let serial = self.word(entry) | IS_CHANGING;
        self.publish(entry, serial);
        self.write(entry + VALUE, &[value.as_bytes(), &[0]].concat());
        self.publish(entry, ((value.len() as u32) << 24) | ((serial + 1) % IS_LONG));
    }
}

#[cfg(test)]
mod tests {
    use super::AreaStep::{Publish, Write};
    use super::*;

    /// Where the word at `link` leads.
    fn follow(file: &[u8], link: usize) -> usize {
        128 + u32::from_le_bytes(*file[link..].first_chunk().unwrap()) as usize
    }

    #[test]
    fn the_bytes_are_laid_out_as_bionic_reads_them() {
        let mut area = PropertyArea::default();
        area.set("ro.bb", &"x".repeat(100)).unwrap();
        area.set("ro.c", "yz").unwrap();
        let file = area.bytes();
        assert_eq!(file[8..16], *b"PROP\xab\xd0\x6e\xfc");
        let ro = follow(file, 128 + 16);
        let bb = follow(file, ro + 16);
        let c = follow(file, bb + 8);
        assert_eq!(
            [&file[ro + 20..][..3], &file[bb + 20..][..3], &file[c + 20..][..2]],
            [&b"ro\0"[..], b"bb\0", b"c\0"]
        );
        let short = &file[follow(file, c + 4)..];
        assert_eq!((&short[..7], &short[96..101]), (&b"\0\0\0\x02yz\0"[..], &b"ro.c\0"[..]));
        let long = &file[follow(file, bb + 4)..];
        assert_eq!((long[2], &long[60..64]), (1, &[102, 0, 0, 0][..]));
        assert_eq!(long[102..203], [&[b'x'; 100][..], &[0]].concat());
    }

    #[test]
    fn a_value_is_marked_while_it_changes_and_its_old_text_is_kept() {
        let mut area = PropertyArea::default();
        area.set("a", "old").unwrap();
        let entry = follow(area.bytes(), follow(area.bytes(), 128 + 16) + 4);
        let steps = [
            Write(148, [&b"old"[..], &[0; 89]].concat()),
            Publish(entry, 0x0300_0001),
            Write(entry + 4, b"z\0".into()),
            Publish(entry, 0x0100_0002),
            Publish(4, 2),
        ];
        assert_eq!(area.set("a", "z").unwrap(), steps);
    }

    #[test]
    fn what_init_refuses_is_refused() {
        let mut area = PropertyArea::default();
        area.set("ro.a", "1").unwrap();
        assert_eq!(area.set("ro.a", "2"), Err(PropertyRefusal::ReadOnly));
        assert_eq!(area.set("a..b", ""), Err(PropertyRefusal::Name));
        assert_eq!(area.set("a", &"x".repeat(92)), Err(PropertyRefusal::Value));
        assert_eq!(area.set("ro.b", &"x".repeat(PROPERTY_AREA_SIZE)), Err(PropertyRefusal::Full));
    }
}
