//! Names that a service may be registered under.

use std::borrow::Borrow;
use std::ops::Deref;
use std::rc::Rc;

pub const MAX_LENGTH: usize = 127;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServiceName(Rc<str>);

impl ServiceName {
    /// The rule from Android 11 on: letters, digits and `_-./`. The last three precede the digits.
    pub fn strict(text: &str) -> Option<ServiceName> {
        Self::made_of(text, |byte| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'-'..=b'9' | b'_'))
    }

    /// Legacy clients use more punctuation. A NUL or a wide character would be another name to any
    /// tool that narrows it to a C string, and `*` is the fallback label's key.
    pub fn legacy(text: &str) -> Option<ServiceName> {
        Self::made_of(text, |byte| matches!(byte, b' '..=b'~')).filter(|_| text != "*")
    }

    fn made_of(text: &str, allowed: impl Fn(u8) -> bool) -> Option<ServiceName> {
        let valid = (1..=MAX_LENGTH).contains(&text.len()) && text.bytes().all(allowed);
        valid.then(|| ServiceName(text.into()))
    }
}

impl Deref for ServiceName {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for ServiceName {
    fn borrow(&self) -> &str {
        &self.0
    }
}
