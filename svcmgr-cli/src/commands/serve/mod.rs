//! `serve`: a service for trying things out. It is an `echo`, or a `stand_in` for a real interface.

mod echo;
mod objects;
mod options;
mod replies;
mod run;
mod stand_in;

pub use options::Arguments;
pub use run::run;
