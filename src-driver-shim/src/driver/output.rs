//! The `BR_` codes that a read returns.

use zerocopy::{Immutable, IntoBytes};

#[derive(Debug)]
pub struct Output(pub Vec<u8>);

impl Default for Output {
    /// With room for a usual read, so that it need not grow.
    fn default() -> Output {
        Output(Vec::with_capacity(128))
    }
}

impl Output {
    pub fn push(&mut self, code: u32, argument: impl IntoBytes + Immutable) {
        self.0.extend_from_slice(code.as_bytes());
        self.0.extend_from_slice(argument.as_bytes());
    }
}
