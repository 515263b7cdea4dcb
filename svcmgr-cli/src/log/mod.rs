//! Android's logs, reduced to the incidents that bear on services.

mod audit;
mod incident;
mod index;
mod input;
mod likeness;
mod lines;
mod prefix;
mod wording;

pub use incident::{Incident, Kind, Quote};
pub use index::{Log, Wait, MAX_INCIDENTS};
pub use input::{read_device, read_named};
pub use likeness::{hidl_interface, keyword, looks_like_server, package, words};
