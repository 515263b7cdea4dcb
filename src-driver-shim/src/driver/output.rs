//! The `BR_` codes that a read returns.

use zerocopy::{Immutable, IntoBytes};

#[derive(Debug, Default)]
pub struct Output(pub Vec<u8>);

impl Output {
    pub fn push(&mut self, code: u32, argument: impl IntoBytes + Immutable) {
        self.0.extend_from_slice(code.as_bytes());
        self.0.extend_from_slice(argument.as_bytes());
    }
}
