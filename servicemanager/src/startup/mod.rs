//! From the command line to a running daemon, or to an exit code and a reason.

mod fatal;
mod image_options;
mod options;
mod run;

pub use options::Options;
pub use run::{run, system_release};
