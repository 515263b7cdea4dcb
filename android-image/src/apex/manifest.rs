//! The name in an APEX's manifest: a protocol buffer, or in Android 10, JSON.

/// The name becomes a directory, so it must be one plain word.
pub fn name(manifest: &[u8]) -> Option<String> {
    let name = match manifest.trim_ascii_start().starts_with(b"{") {
        true => from_json(manifest).or_else(|| from_protocol_buffer(manifest)),
        false => from_protocol_buffer(manifest),
    };
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-".contains(byte);
    let is_plain = |name: &&[u8]| name.len() < 256 && name.iter().all(is_allowed);
    let name = name.filter(is_plain).filter(|name| name.first().is_some_and(|&it| it != b'.'))?;
    String::from_utf8(name.into()).ok()
}

fn from_json(manifest: &[u8]) -> Option<&[u8]> {
    let mut strings = manifest.split(|&byte| byte == b'"').skip(1).step_by(2);
    strings.find(|key| *key == b"name")?;
    strings.next()
}

/// Fields are written in the order of their numbers, and the name has the first.
fn from_protocol_buffer(manifest: &[u8]) -> Option<&[u8]> {
    const FIELD_1_WITH_LENGTH: u8 = 1 << 3 | 2;
    match *manifest {
        [FIELD_1_WITH_LENGTH, length @ ..0x80, ref rest @ ..] => rest.get(..length.into()),
        [FIELD_1_WITH_LENGTH, low, 1, ref rest @ ..] => rest.get(..low.into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::name;

    #[test]
    fn both_forms_give_the_name_and_no_name_is_a_path() {
        assert_eq!(name(b"\x0a\x05com.x\x10\x01").as_deref(), Some("com.x"));
        assert_eq!(name(b"\n{ \"version\": 1, \"name\": \"com.x\" }").as_deref(), Some("com.x"));
        for bad in [&b"\x0a\x02.."[..], b"\x0a\x03a/b", b"\x0a\x00", b"\x0a\x09short", b""] {
            assert_eq!(name(bad), None, "{bad:?}");
        }
    }
}
