//! The `IServiceManager` wire format of each release, as data.

use crate::{Object, Parcel, ReadError, Reader, Release};

pub const DESCRIPTOR: &str = "android.os.IServiceManager";

/// Transactions that every Binder object answers, with no token.
pub mod meta {
    pub const PING: u32 = u32::from_be_bytes(*b"_PNG");
    pub const INTERFACE: u32 = u32::from_be_bytes(*b"_NTF");
    pub const DUMP: u32 = u32::from_be_bytes(*b"_DMP");
    pub const SHELL: u32 = u32::from_be_bytes(*b"_CMD");
    pub const SYSPROPS: u32 = u32::from_be_bytes(*b"_SPR");
    pub const EXTENSION: u32 = u32::from_be_bytes(*b"_EXT");
    pub const DEBUG_PID: u32 = u32::from_be_bytes(*b"_PID");
    pub const SET_RPC_CLIENT: u32 = u32::from_be_bytes(*b"_RPC");
    pub const START_RECORDING: u32 = u32::from_be_bytes(*b"_SRD");
    pub const STOP_RECORDING: u32 = u32::from_be_bytes(*b"_ERD");
}

/// The `dumpPriority` word of an add, and the mask of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priority(pub i32);

impl Priority {
    pub const CRITICAL: Priority = Priority(1);
    pub const HIGH: Priority = Priority(2);
    pub const NORMAL: Priority = Priority(4);
    pub const DEFAULT: Priority = Priority(8);
    pub const ALL: Priority = Priority(15);
    pub const PROTO: Priority = Priority(16);
    pub const LAZY: Priority = Priority(1 << 30);

    pub fn intersects(self, other: Priority) -> bool {
        self.0 & other.0 != 0
    }
}

macro_rules! methods {
    ($($variant:ident $name:literal),*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Method { $($variant),* }

        impl Method {
            /// Every method, in the order of the newest code table.
            pub const ALL: &'static [Method] = &[$(Method::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Method::$variant => $name),* }
            }
        }
    };
}

methods! {
    Get "getService", Get2 "getService2", Check "checkService", Check2 "checkService2",
    Add "addService", List "listServices", Listen "registerForNotifications",
    Unlisten "unregisterForNotifications", IsDeclared "isDeclared",
    DeclaredInstances "getDeclaredInstances", UpdatableViaApex "updatableViaApex",
    UpdatableNames "getUpdatableNames", ConnectionInfo "getConnectionInfo",
    RegisterClientCallback "registerClientCallback", TryUnregister "tryUnregisterService",
    DebugInfo "getServiceDebugInfo", CheckAccess "checkServiceAccess"
}

/// As a parcel holds it, so that checking a token is one comparison.
const WIDE_DESCRIPTOR: &[u8] = b"a\0n\0d\0r\0o\0i\0d\0.\0o\0s\0.\0\
    I\0S\0e\0r\0v\0i\0c\0e\0M\0a\0n\0a\0g\0e\0r\0";

/// The rule from Android 11 on: up to 127 letters, digits and `_-./`.
pub fn is_valid_name(name: &str) -> bool {
    // `-./` come just before the digits.
    let is_allowed = |byte| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'-'..=b'9' | b'_');
    (1..=127).contains(&name.len()) && name.bytes().all(is_allowed)
}

/// What comes before the descriptor in a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    /// The strict-mode word.
    Plain,
    /// That, and the work source.
    WorkSource,
    /// Those, and the [`Partition`] header: AIDL.
    Header,
}

impl Token {
    const ALL: [Token; 3] = [Token::Header, Token::WorkSource, Token::Plain];

    /// Reads this kind of token with the service manager's descriptor, and returns the header
    /// word, or 0 where there is none.
    pub fn read(self, reader: &mut Reader) -> Option<u32> {
        reader.raw(if self == Token::Plain { 4 } else { 8 }).ok()?;
        let header = if self == Token::Header { reader.value().ok()? } else { 0 };
        (reader.str().ok()?.as_bytes() == WIDE_DESCRIPTOR).then_some(header)
    }

    /// Reads a service manager token of whichever kind is there.
    pub fn recognise(reader: &mut Reader) -> Option<(Token, u32)> {
        Token::ALL.into_iter().find_map(|token| {
            let mut attempt = reader.clone();
            let header = token.read(&mut attempt)?;
            *reader = attempt;
            Some((token, header))
        })
    }

    /// The release assumed for a client that sends this token, when none is pinned.
    pub fn usual_release(self) -> Release {
        match self {
            Token::Plain => Release::V9,
            Token::WorkSource => Release::V10,
            Token::Header => Release::V16,
        }
    }
}

/// Which build of libbinder is talking.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    System,
    Vendor,
    Recovery,
}

impl Partition {
    pub const ALL: [Partition; 3] = [Partition::System, Partition::Vendor, Partition::Recovery];

    pub fn header(self) -> u32 {
        u32::from_be_bytes(match self {
            Partition::System => *b"SYST",
            Partition::Vendor => *b"VNDR",
            Partition::Recovery => *b"RECO",
        })
    }

    pub fn from_header(header: u32) -> Option<Partition> {
        Partition::ALL.into_iter().find(|partition| partition.header() == header)
    }

    pub fn name(self) -> &'static str {
        match self {
            Partition::System => "system",
            Partition::Vendor => "vendor",
            Partition::Recovery => "recovery",
        }
    }

    /// The level of an ordinary binder made there.
    pub fn stability(self) -> Stability {
        match self {
            Partition::Vendor => Stability::Vendor,
            Partition::System | Partition::Recovery => Stability::System,
        }
    }
}

/// Whose header word is in a token.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Header {
    #[default]
    Partition,
    /// From Android 15, libbinder that is built for Linux has one of its own.
    Linux,
}

impl Header {
    pub const LINUX: u32 = u32::from_be_bytes(*b"UNKN");
}

/// Who may call a binder. It follows each binder in an AIDL parcel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stability {
    /// The level of a null binder, and only of that.
    Undeclared = 0,
    Vendor = 0x03,
    System = 0x0c,
    Vintf = 0x3f,
}

/// How a lookup's result is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LookupShape {
    Binder,
    /// The `Service` union, whose first member is a binder.
    Union,
    /// The `Service` union, whose first member is a `ServiceWithMetadata`.
    UnionWithMetadata,
}

/// A release's wire format, as one partition speaks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub release: Release,
    pub partition: Partition,
}

impl Dialect {
    /// The code table: a method's code is its position, counted from 1.
    fn methods(self) -> &'static [Method] {
        use Method::*;
        use Release::*;
        match self.release {
            V5 | V6 | V7 | V8 | V9 | V10 => &[Get, Check, Add, List],
            V11 => &[
                Get,
                Check,
                Add,
                List,
                Listen,
                Unlisten,
                IsDeclared,
                RegisterClientCallback,
                TryUnregister,
            ],
            V12 | V12L => &[
                Get,
                Check,
                Add,
                List,
                Listen,
                Unlisten,
                IsDeclared,
                DeclaredInstances,
                UpdatableViaApex,
                RegisterClientCallback,
                TryUnregister,
                DebugInfo,
            ],
            V13 => &[
                Get,
                Check,
                Add,
                List,
                Listen,
                Unlisten,
                IsDeclared,
                DeclaredInstances,
                UpdatableViaApex,
                ConnectionInfo,
                RegisterClientCallback,
                TryUnregister,
                DebugInfo,
            ],
            V14 | V15 => &[
                Get,
                Check,
                Add,
                List,
                Listen,
                Unlisten,
                IsDeclared,
                DeclaredInstances,
                UpdatableViaApex,
                UpdatableNames,
                ConnectionInfo,
                RegisterClientCallback,
                TryUnregister,
                DebugInfo,
            ],
            V15Qpr1 | V15Qpr2 => &[
                Get,
                Get2,
                Check,
                Add,
                List,
                Listen,
                Unlisten,
                IsDeclared,
                DeclaredInstances,
                UpdatableViaApex,
                UpdatableNames,
                ConnectionInfo,
                RegisterClientCallback,
                TryUnregister,
                DebugInfo,
            ],
            V16 | V17 => Method::ALL,
        }
    }

    pub fn method(self, code: u32) -> Option<Method> {
        self.methods().get(code.checked_sub(1)? as usize).copied()
    }

    pub fn code(self, method: Method) -> Option<u32> {
        let index = self.methods().iter().position(|&known| known == method)?;
        Some(index as u32 + 1)
    }

    pub fn token(self) -> Token {
        match self.release {
            release if release >= Release::V11 => Token::Header,
            Release::V10 => Token::WorkSource,
            _ => Token::Plain,
        }
    }

    pub fn is_aidl(self) -> bool {
        self.token() == Token::Header
    }

    /// Whether add and list carry a [`Priority`].
    pub fn has_priorities(self) -> bool {
        self.release >= Release::V9
    }

    /// Whether bytes after the last argument are an error.
    pub fn forbids_trailing_bytes(self) -> bool {
        self.release >= Release::V13
    }

    pub fn lookup_shape(self, method: Method) -> LookupShape {
        match (method, self.release) {
            (Method::Get2 | Method::Check, Release::V15Qpr1) => LookupShape::Union,
            (Method::Get2 | Method::Check2, _) | (Method::Check, Release::V15Qpr2) => {
                LookupShape::UnionWithMetadata
            }
            _ => LookupShape::Binder,
        }
    }

    /// Android 12 alone puts a version in the word's low byte and the level in its high byte.
    fn versions_stability(self) -> bool {
        matches!(self.release, Release::V12 | Release::V12L)
    }

    /// The header word of this dialect's tokens. Recovery has had its own since Android 13.
    pub fn header(self) -> u32 {
        match self.partition {
            Partition::Recovery if self.release < Release::V13 => Partition::System.header(),
            partition => partition.header(),
        }
    }

    /// Starts a call to any interface.
    pub fn write_token<'p>(self, parcel: &'p mut Parcel, descriptor: &str) -> &'p mut Parcel {
        self.write_token_with(Header::Partition, parcel, descriptor)
    }

    pub fn write_token_with<'p>(
        self,
        header: Header,
        parcel: &'p mut Parcel,
        descriptor: &str,
    ) -> &'p mut Parcel {
        let word = match header {
            Header::Partition => self.header(),
            Header::Linux => Header::LINUX,
        };
        match self.token() {
            Token::Plain if self.release == Release::V5 => parcel.i32(0x100),
            Token::Plain => parcel.i32(0x40_0000),
            Token::WorkSource => parcel.i32(i32::MIN).i32(-1),
            Token::Header => parcel.i32(i32::MIN).i32(-1).i32(word as i32),
        };
        parcel.str(descriptor)
    }

    /// Writes what follows a binder: its level in AIDL, and nothing before that.
    pub fn write_stability(self, parcel: &mut Parcel, level: Stability) -> &mut Parcel {
        match level as i32 {
            _ if !self.is_aidl() => parcel,
            level if self.versions_stability() => parcel.i32(level << 24 | 1),
            level => parcel.i32(level),
        }
    }

    /// Writes a binder with this partition's own level.
    pub fn write_binder(self, parcel: &mut Parcel, binder: Object) -> &mut Parcel {
        let level = match binder {
            Object::Null => Stability::Undeclared,
            _ => self.partition.stability(),
        };
        self.write_stability(parcel.object(binder), level)
    }

    /// Reads an AIDL binder and its level.
    pub fn read_binder(self, reader: &mut Reader) -> Result<(Object, Stability), ReadError> {
        let object = reader.object()?;
        let mut word: u32 = reader.value()?;
        if self.versions_stability() {
            if word & 0xff == 0 {
                return Err(ReadError::BadObject);
            }
            word >>= 24;
        }
        let levels =
            [Stability::Undeclared, Stability::Vendor, Stability::System, Stability::Vintf];
        let level = levels.into_iter().find(|&level| level as u32 == word);
        match (object, level.ok_or(ReadError::BadObject)?) {
            (Object::Null, level @ Stability::Undeclared) => Ok((object, level)),
            (Object::Null | Object::Fd(_), _) | (_, Stability::Undeclared) => {
                Err(ReadError::BadObject)
            }
            binder => Ok(binder),
        }
    }
}
