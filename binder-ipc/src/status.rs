//! The two ways in which a Binder call reports failure.

use std::fmt;

macro_rules! named_codes {
    ($(#[$doc:meta])* $type:ident { $($name:ident = $value:expr),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $type(pub i32);

        impl $type {
            $(pub const $name: $type = $type($value);)*

            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$name => Some(stringify!($name)),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{} ({})", self.name().unwrap_or("code"), self.0)
            }
        }
    };
}

named_codes! {
    /// libbinder's `status_t`: the whole payload of a reply flagged `TF_STATUS_CODE`.
    Status {
        PERMISSION_DENIED = -1, NAME_NOT_FOUND = -2, NO_MEMORY = -12, BAD_VALUE = -22,
        DEAD_OBJECT = -32, INVALID_OPERATION = -38, NOT_ENOUGH_DATA = -61,
        UNKNOWN_TRANSACTION = -74, UNKNOWN_ERROR = i32::MIN, BAD_TYPE = i32::MIN + 1,
        FAILED_TRANSACTION = i32::MIN + 2, FDS_NOT_ALLOWED = i32::MIN + 7,
        UNEXPECTED_NULL = i32::MIN + 8
    }
}

named_codes! {
    /// The first word of an AIDL reply, when it is not 0.
    Exception {
        SECURITY = -1, BAD_PARCELABLE = -2, ILLEGAL_ARGUMENT = -3, NULL_POINTER = -4,
        ILLEGAL_STATE = -5, NETWORK_MAIN_THREAD = -6, UNSUPPORTED_OPERATION = -7,
        SERVICE_SPECIFIC = -8, PARCELABLE = -9
    }
}
