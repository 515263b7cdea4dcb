//! VINTF: which HAL instances a device's manifests declare.

mod declarations;
mod entries;
mod hal;
mod instance;
mod manifest;
mod matrix;
mod sku;
mod sources;
mod strict;
#[cfg(test)]
mod tests;
mod xml;

pub use declarations::Declarations;
pub use entries::{Entries, Entry, HalVersion};
pub use hal::Format;
pub use instance::{Instance, Side};
pub use matrix::{Accepted, Matrix, VersionRange};
pub use sku::Sku;
pub use sources::ApexStamp;
pub use strict::{objections, objections_to_file};
