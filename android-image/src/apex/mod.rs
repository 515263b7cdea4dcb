//! The APEXes of an image that is not running, as apexd would activate them.

mod activation;
mod manifest;

pub use activation::{Apex, Apexes, Files, Unread, UnreadApex};
pub use manifest::name as apex_name;
