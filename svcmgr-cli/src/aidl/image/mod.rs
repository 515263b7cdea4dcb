//! Interfaces from an image's own jars and native libraries, for whoever has no `.aidl` files.
//!
//! Every client of an interface has a proxy for it. Each method of a proxy writes its arguments and
//! calls `transact` with a constant, which is the method's code. `flow` follows values through such a
//! method, for `dex` and for `native`. A code is taken from nothing but that constant, or from a
//! `TRANSACTION_` field. A method whose arguments are not certain is listed with a refusal, and so is
//! one on which the image's `copies` disagree.

mod copies;
mod dex;
mod files;
mod flow;
mod found;
mod native;
mod search;

pub use search::{methods_in, Proxies};
