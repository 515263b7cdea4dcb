//! What an image's programs share: /data, /dev/socket, the properties, and the host's files.
//!
//! `boot` keeps these in a directory of the shim's private /dev, and its launcher answers the
//! programs' `requests` as init would. Outside `boot`, a program has a world of its own.

mod binds;
mod places;
mod properties;
pub mod requests;

pub use binds::Bind;
pub use places::{make_data_directory, Place};
pub use properties::{assignment, Properties};
