//! Parcels as plain bytes.

pub const BINDER: u32 = 0x7362_2a85;
pub const WEAK_BINDER: u32 = 0x7762_2a85;
pub const HANDLE: u32 = 0x7368_2a85;
pub const WEAK_HANDLE: u32 = 0x7768_2a85;
pub const FD: u32 = 0x6664_2a85;
pub const FDA: u32 = 0x6664_6185;
pub const PTR: u32 = 0x7074_2a85;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Data {
    pub bytes: Vec<u8>,
    pub offsets: Vec<u64>,
}

pub fn data() -> Data {
    Data::default()
}

impl Data {
    pub fn raw(mut self, bytes: &[u8]) -> Data {
        self.bytes.extend(bytes);
        self
    }

    pub fn i32(self, value: i32) -> Data {
        self.raw(&value.to_le_bytes())
    }

    pub fn u32(self, value: u32) -> Data {
        self.raw(&value.to_le_bytes())
    }

    pub fn u64(self, value: u64) -> Data {
        self.raw(&value.to_le_bytes())
    }

    pub fn words(self, words: &[i32]) -> Data {
        words.iter().fold(self, |data, &word| data.i32(word))
    }

    pub fn str(self, text: &str) -> Data {
        let mut data = self.u32(text.encode_utf16().count() as u32);
        data.bytes.extend(text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes));
        data.bytes.resize(data.bytes.len().next_multiple_of(4), 0);
        data
    }

    /// Starts an object, and lists it among the offsets.
    pub fn object(mut self, kind: u32, flags: u32) -> Data {
        self.offsets.push(self.bytes.len() as u64);
        self.u32(kind).u32(flags)
    }

    /// An object of the sender's, which accepts descriptors. Its cookie is its pointer plus one.
    pub fn local(self, ptr: u64) -> Data {
        self.object(BINDER, 0x100).u64(ptr).u64(ptr + 1)
    }

    /// With the flags that a service manager gives.
    pub fn handle(self, handle: u32) -> Data {
        self.object(HANDLE, 0x17f).u64(handle.into()).u64(0)
    }

    pub fn fd(self, fd: i32) -> Data {
        self.object(FD, 0).u64(fd as u32 as u64).u64(0)
    }

    pub fn then(mut self, more: &Data) -> Data {
        self.offsets.extend(more.offsets.iter().map(|offset| offset + self.bytes.len() as u64));
        self.raw(&more.bytes)
    }

    pub fn cursor(&self) -> Cursor<'_> {
        Cursor(&self.bytes)
    }

    /// The type and the value of each object.
    pub fn objects(&self) -> Vec<(u32, u64)> {
        let object = |&offset: &u64| {
            let mut cursor = Cursor(&self.bytes[offset as usize..]);
            (cursor.u64() as u32, cursor.u64())
        };
        self.offsets.iter().map(object).collect()
    }
}

/// Reads a parcel, and panics at its end.
#[derive(Clone, Debug)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    pub fn take(&mut self, length: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }

    pub fn u32(&mut self) -> u32 {
        u32::from_le_bytes(self.take(4).try_into().unwrap())
    }

    pub fn i32(&mut self) -> i32 {
        self.u32() as i32
    }

    pub fn u64(&mut self) -> u64 {
        u64::from_le_bytes(self.take(8).try_into().unwrap())
    }

    pub fn str(&mut self) -> String {
        let length = self.u32() as usize;
        let units = self.take((2 * length + 2).next_multiple_of(4)).chunks(2).take(length);
        String::from_utf16(&Vec::from_iter(units.map(|it| u16::from_le_bytes([it[0], it[1]]))))
            .unwrap()
    }

    pub fn strs(&mut self) -> Vec<String> {
        (0..self.u32()).map(|_| self.str()).collect()
    }
}
