//! Android's parcel encoding: little-endian items, each padded to four bytes.

use crate::abi::{self, FlatObject};
use crate::Handle;
use std::mem::size_of;
use std::ops::BitOr;
use std::os::fd::RawFd;
use zerocopy::{FromBytes, IntoBytes};

/// Something in a parcel that the driver translates between processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Object {
    Null,
    /// An object of this process, known by a non-zero number of its choosing.
    Local(u64),
    Remote(Handle),
    Fd(RawFd),
}

/// A parcel being written.
#[derive(Clone, Debug, Default)]
pub struct Parcel {
    data: Vec<u8>,
    offsets: Vec<u64>,
}

impl Parcel {
    /// What stock senders put in an object: the lowest priority, and descriptors accepted.
    pub const OBJECT_FLAGS: u32 = 0x7f | abi::FLAT_BINDER_FLAG_ACCEPTS_FDS;

    pub fn new() -> Self {
        Self::default()
    }

    pub fn data(&self) -> &[u8] {
        &self.data
    }

    pub fn offsets(&self) -> &[u64] {
        &self.offsets
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(&self.data, self.offsets.as_bytes())
    }

    /// Empties the parcel for reuse, keeping enough memory for any ordinary message.
    pub fn clear(&mut self) {
        self.data.clear();
        self.data.shrink_to(4096);
        self.offsets.clear();
    }

    pub fn i32(&mut self, value: i32) -> &mut Self {
        self.data.extend_from_slice(&value.to_le_bytes());
        self
    }

    pub fn bool(&mut self, value: bool) -> &mut Self {
        self.i32(value.into())
    }

    /// Appends bytes with no length before them.
    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.data.extend_from_slice(bytes);
        self.data.resize(self.data.len().next_multiple_of(4), 0);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.i32(bytes.len() as i32).raw(bytes)
    }

    pub fn str(&mut self, text: &str) -> &mut Self {
        if !text.is_ascii() {
            let mut units: Vec<u16> = text.encode_utf16().map(u16::to_le).collect();
            self.i32(units.len() as i32);
            units.push(0);
            return self.raw(units.as_bytes());
        }
        self.i32(text.len() as i32);
        let start = self.data.len();
        self.data.resize(start + (2 * text.len() + 2).next_multiple_of(4), 0);
        for (unit, byte) in self.data[start..].chunks_exact_mut(2).zip(text.bytes()) {
            unit.copy_from_slice(&[byte, 0]);
        }
        self
    }

    pub fn nullable_str(&mut self, text: Option<&str>) -> &mut Self {
        match text {
            Some(text) => self.str(text),
            None => self.i32(-1),
        }
    }

    pub fn object(&mut self, object: Object) -> &mut Self {
        self.object_with_flags(object, Self::OBJECT_FLAGS)
    }

    pub fn object_with_flags(&mut self, object: Object, flags: u32) -> &mut Self {
        let (kind, value, cookie) = match object {
            Object::Null => (abi::BINDER_TYPE_BINDER, 0, 0),
            Object::Local(id) => (abi::BINDER_TYPE_BINDER, id, id),
            Object::Remote(handle) => (abi::BINDER_TYPE_HANDLE, handle.0.into(), 0),
            Object::Fd(fd) => (abi::BINDER_TYPE_FD, (fd as u32).into(), 0),
        };
        if object != Object::Null {
            self.offsets.push(self.data.len() as u64);
        }
        self.data.extend_from_slice(FlatObject { kind, flags, value, cookie }.as_bytes());
        self
    }

    /// Writes a non-null AIDL structure: a marker, a size that counts itself, and `fields`.
    pub fn structure(&mut self, fields: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.i32(1).data.len();
        fields(self.i32(0));
        let size = (self.data.len() - start) as i32;
        self.data[start..start + 4].copy_from_slice(&size.to_le_bytes());
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("the parcel ends too soon")]
    Truncated,
    #[error("a string is null, truncated or unterminated")]
    BadString,
    #[error("there is no Binder object where one belongs")]
    BadObject,
}

/// A UTF-16 string still inside its parcel.
#[derive(Clone, Copy, Debug)]
pub struct Str16<'a>(&'a [u8]);

impl<'a> Str16<'a> {
    fn units(self) -> impl Iterator<Item = u16> + 'a {
        self.0.chunks_exact(2).map(|unit| u16::from_le_bytes([unit[0], unit[1]]))
    }

    pub(crate) fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// The characters, with U+FFFD for each unpaired surrogate.
    pub fn chars(self) -> impl Iterator<Item = char> + 'a {
        char::decode_utf16(self.units()).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
    }

    pub fn equals_ascii(self, text: &str) -> bool {
        self.units().eq(text.bytes().map(u16::from))
    }

    /// Overwrites `out` with the text; past `limit` characters it is cut and ends in `…`.
    pub fn copy_to(self, out: &mut String, limit: usize) {
        out.clear();
        if self.0.len() <= 2 * limit && self.units().fold(0, BitOr::bitor) < 0x80 {
            // As bytes they are copied many at a time.
            let mut bytes = std::mem::take(out).into_bytes();
            bytes.extend(self.units().map(|unit| unit as u8));
            *out = String::from_utf8(bytes).unwrap_or_default();
            return;
        }
        let mut chars = self.chars();
        out.extend(chars.by_ref().take(limit));
        out.extend(chars.next().map(|_| '…'));
    }
}

/// Reads a parcel that came from a peer. Nothing in it is trusted but the offsets array, which
/// the driver has checked.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    data: &'a [u8],
    offsets: &'a [u8],
    position: usize,
}

impl<'a> Reader<'a> {
    pub fn new(data: &'a [u8], offsets: &'a [u8]) -> Self {
        Reader { data, offsets, position: 0 }
    }

    pub fn rest(&self) -> &'a [u8] {
        &self.data[self.position..]
    }

    /// Takes `length` bytes and their padding.
    pub fn raw(&mut self, length: usize) -> Result<&'a [u8], ReadError> {
        let padded = length.checked_next_multiple_of(4).ok_or(ReadError::Truncated)?;
        let bytes = self.rest().get(..padded).ok_or(ReadError::Truncated)?;
        self.position += padded;
        Ok(&bytes[..length])
    }

    /// Reads a number or an ABI structure.
    pub fn value<T: FromBytes>(&mut self) -> Result<T, ReadError> {
        T::read_from_bytes(self.raw(size_of::<T>())?).map_err(|_| ReadError::Truncated)
    }

    pub fn i32(&mut self) -> Result<i32, ReadError> {
        self.value().map(i32::from_le)
    }

    pub fn bool(&mut self) -> Result<bool, ReadError> {
        Ok(self.i32()? != 0)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8], ReadError> {
        let length = usize::try_from(self.i32()?).map_err(|_| ReadError::Truncated)?;
        self.raw(length)
    }

    pub fn nullable_str(&mut self) -> Result<Option<Str16<'a>>, ReadError> {
        let units = self.i32().map_err(|_| ReadError::BadString)?;
        if units == -1 {
            return Ok(None);
        }
        let length = usize::try_from(units).ok().and_then(|units| (units + 1).checked_mul(2));
        match length.and_then(|length| self.raw(length).ok()) {
            Some([text @ .., 0, 0]) => Ok(Some(Str16(text))),
            _ => Err(ReadError::BadString),
        }
    }

    pub fn str(&mut self) -> Result<Str16<'a>, ReadError> {
        self.nullable_str()?.ok_or(ReadError::BadString)
    }

    pub fn string(&mut self) -> Result<String, ReadError> {
        Ok(self.str()?.chars().collect())
    }

    /// Reads an object. Bytes that merely look like one are refused: the driver vouches only for
    /// those that the offsets array lists.
    pub fn object(&mut self) -> Result<Object, ReadError> {
        let position = self.position;
        let flat: FlatObject = self.value().map_err(|_| ReadError::BadObject)?;
        match translate(flat) {
            Some(Object::Null) => Ok(Object::Null),
            Some(object) if self.offsets().any(|offset| offset == position) => Ok(object),
            _ => Err(ReadError::BadObject),
        }
    }

    /// Every strong reference and descriptor in the parcel, wherever it stands.
    pub fn objects(&self) -> impl Iterator<Item = Object> + 'a {
        let data = self.data;
        self.offsets().filter_map(move |offset| {
            let (flat, _) = FlatObject::read_from_prefix(data.get(offset..)?).ok()?;
            translate(flat)
        })
    }

    fn offsets(&self) -> impl Iterator<Item = usize> + 'a {
        let words = self.offsets.chunks_exact(8);
        let offsets = words.filter_map(|word| u64::read_from_bytes(word).ok());
        offsets.filter_map(|offset| usize::try_from(offset).ok())
    }
}

fn translate(flat: FlatObject) -> Option<Object> {
    match flat.kind {
        abi::BINDER_TYPE_BINDER if flat.value == 0 && flat.cookie == 0 => Some(Object::Null),
        abi::BINDER_TYPE_BINDER => Some(Object::Local(flat.value)),
        abi::BINDER_TYPE_HANDLE => Some(Object::Remote(Handle(flat.value as u32))),
        abi::BINDER_TYPE_FD => Some(Object::Fd(flat.value as RawFd)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    #[test]
    fn strings_are_counted_terminated_and_padded() {
        assert_eq!(Parcel::new().str("ab").data(), b"\x02\0\0\0a\0b\0\0\0\0\0");
        assert_eq!(Parcel::new().str("é").data(), b"\x01\0\0\0\xe9\0\0\0");
        assert_eq!(Parcel::new().str("").data(), [0; 8]);
    }

    #[test]
    fn a_string_needs_its_terminator_and_a_possible_length() {
        for data in [&b"\x01\0\0\0a\0b\0"[..], b"\xff\xff\xff\x7fa\0\0\0", b"\xfe\xff\xff\xff", b""]
        {
            assert_eq!(Reader::new(data, &[]).string(), Err(ReadError::BadString));
        }
    }

    #[test]
    fn an_object_outside_the_offsets_array_is_a_forgery() {
        let mut parcel = Parcel::new();
        parcel.object(Object::Remote(Handle(7)));
        assert_eq!(parcel.reader().object(), Ok(Object::Remote(Handle(7))));
        assert_eq!(Reader::new(parcel.data(), &[]).object(), Err(ReadError::BadObject));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]
        #[test]
        fn any_text_survives_and_is_cut_at_the_limit(text in "[ -~]*|.*", limit in 0..40usize) {
            let mut parcel = Parcel::new();
            let mut reader = parcel.str(&text).i32(7).reader();
            let mut copy = String::new();
            reader.str().unwrap().copy_to(&mut copy, limit);
            let mut expected: String = text.chars().take(limit).collect();
            expected.extend((text.chars().count() > limit).then_some('…'));
            prop_assert_eq!(copy, expected);
            prop_assert_eq!(reader.i32(), Ok(7));
        }
    }
}
