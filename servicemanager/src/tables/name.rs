//! Names that a service may be registered under.

use binder_ipc::dialect::is_valid_name;
use std::borrow::Borrow;
use std::ops::Deref;
use std::rc::Rc;

const MAX_LEGACY_LENGTH: usize = 127;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ServiceName(Rc<str>);

impl ServiceName {
    /// By the rule from Android 11 on.
    pub fn strict(text: &str) -> Option<ServiceName> {
        is_valid_name(text).then(|| ServiceName(text.into()))
    }

    /// Legacy clients use more punctuation. A NUL or a wide character would be another name to any
    /// tool that narrows it to a C string, and `*` is the fallback label's key.
    pub fn legacy(text: &str) -> Option<ServiceName> {
        let fits = (1..=MAX_LEGACY_LENGTH).contains(&text.len());
        let is_printable = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
        (fits && is_printable && text != "*").then(|| ServiceName(text.into()))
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
