//! Calls by method name: from `.aidl` files or an image to a [`Schema`], and by that between words and parcels.
//!
//! A [`Library`] lists the files, and parses each when it is first needed. Where several declare a
//! service's interface, `choice` picks one. Resolving that gives a schema with no names left to look
//! up, and a type that cannot be resolved spoils only the methods that use it. Where none does,
//! [`Interfaces`] takes the schema from an [`image`]. An [`Encoder`] makes a parcel of a command line's
//! words by the schema, and a parcel is decoded by it into [`Value`]s.

mod check;
mod choice;
mod constants;
mod decode;
mod defaults;
mod encode;
pub mod image;
mod index;
mod interfaces;
mod library;
mod resolve;
mod scalars;
mod schema;
pub mod syntax;
mod value;

pub use check::check;
pub use choice::Choice;
pub use decode::{decode_arguments, decode_reply};
pub use encode::{Binder, Encoder};
pub use interfaces::Interfaces;
pub use library::Library;
pub use schema::{Argument, Direction, Method, Schema, Shape, Type};
pub use value::Value;
