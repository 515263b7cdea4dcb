//! Calls by method name: from `.aidl` files to a [`Schema`], and by that between words and parcels.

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
