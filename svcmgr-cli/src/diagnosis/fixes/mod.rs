//! What mends a problem.
//!
//! A [`Fix`] is a value, and becomes text only when it is shown. Those that are text to add to a
//! file are made here, and only for a name that can stand in that file, so that a peer's name never
//! becomes a line of policy. A type that a fix would declare is passed on as a `Type` with its
//! attributes. The later links are then checked as if that fix were applied, and one run names all
//! the changes that a new HAL needs.

pub mod driver;
mod fix;
mod label;
pub mod sepolicy;
mod statement;

pub use fix::{Edit, Fix, CIL_HEADING};
pub use label::LabelFix;
