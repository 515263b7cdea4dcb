//! The lists of libraries in an APEX's manifest and in `linker.config.pb`.

use super::namespace::Names;
use crate::{text_file, Image};

/// What a partition or an APEX offers to others, and takes from them.
#[derive(Clone, Debug, Default)]
pub struct Exchange {
    pub provides: Names,
    pub requires: Names,
}

impl Exchange {
    pub fn of_apex(image: &Image, name: &str) -> Exchange {
        Exchange::read(image, &format!("apex/{name}/apex_manifest.pb"), 7).unwrap_or_default()
    }

    /// None before Android 12.
    pub fn of_partition(image: &Image, name: &str) -> Option<Exchange> {
        Exchange::read(image, &format!("{name}/etc/linker.config.pb"), 3)
    }

    /// In both messages, the field of what is required follows that of what is provided.
    fn read(image: &Image, file: &str, provides: u64) -> Option<Exchange> {
        let message = text_file::read(&image.path(file)).ok()?;
        Some(Exchange {
            provides: strings(&message, provides)?,
            requires: strings(&message, provides + 1)?,
        })
    }
}

fn varint(rest: &mut &[u8]) -> Option<u64> {
    let length = 1 + rest.iter().take(10).position(|byte| byte & 0x80 == 0)?;
    let (digits, after) = rest.split_at(length);
    *rest = after;
    Some(digits.iter().rev().fold(0, |sum, digit| sum << 7 | u64::from(digit & 0x7f)))
}

/// None unless it is a message of numbers and strings.
fn strings(mut rest: &[u8], field: u64) -> Option<Names> {
    const NUMBER: u64 = 0;
    const WITH_LENGTH: u64 = 2;
    let mut names = Names::new();
    while !rest.is_empty() {
        let tag = varint(&mut rest)?;
        let value = varint(&mut rest)?;
        match tag & 7 {
            NUMBER => {}
            WITH_LENGTH => {
                let (text, after) = rest.split_at_checked(value.try_into().ok()?)?;
                names.extend((tag >> 3 == field).then(|| String::from_utf8_lossy(text).into()));
                rest = after;
            }
            _ => return None,
        }
    }
    Some(names)
}
