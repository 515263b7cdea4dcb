//! Calls by method name: from `.aidl` files to a [`Schema`], and by that between words and parcels.
//!
//! A [`Library`] lists the files, and parses each when it is first needed. Where several declare a
//! service's interface, [`choose`] picks one. Resolving that gives a schema with no names left to look
//! up, and a type that cannot be resolved spoils only the methods that use it. A [`Request`] is encoded
//! from a command line's words by that schema, and a parcel is decoded by it into [`Value`]s.

mod check;
mod choice;
mod constants;
mod decode;
mod defaults;
mod encode;
mod index;
mod library;
mod resolve;
mod scalars;
mod schema;
pub mod syntax;
mod value;

pub use check::check;
pub use choice::{choose, newest, Choice};
pub use decode::{decode_arguments, decode_reply};
pub use encode::Request;
pub use library::Library;
pub use schema::{Method, Schema};
pub use value::Value;
