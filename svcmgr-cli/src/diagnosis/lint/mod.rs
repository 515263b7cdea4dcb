//! `svcmgr lint`: the links, walked for every name that an image declares or serves.
//!
//! `names` finds the names, and says of each where it comes from and whether it is in use. `sweep`
//! walks each, and then looks at the program of every service, since most serve no name that the
//! files show. Each name ends in exactly one of three counts: it has an error, it was followed to
//! the end, or one of its links is unknown. The report also names the checks that the image lacks
//! the files for, so that silence means that we have looked.

mod names;
mod report;
mod sweep;
mod waiver;

pub use report::{Entry, Level, Report, Unchecked};
pub use sweep::sweep;
pub use waiver::Waiver;
