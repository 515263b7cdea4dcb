//! What is known. A [`Scene`] gathers that for the whole system, from a daemon, logs and files or
//! from any of them alone, and a [`Case`] for one name.

mod case;
mod scene;

pub use case::{Case, Refused};
pub use scene::{overview_from_files, Scene, Sources};
