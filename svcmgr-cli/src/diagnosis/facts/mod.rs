//! What is known, before anything is judged.
//!
//! There are three sources, and any of them may be missing: a [`Daemon`] that runs, logs, and a
//! [`ParsedImage`]. [`SystemFacts`] holds them. [`ServiceFacts`] is what they say of one name, in one
//! form whichever has said it, so that a check is written once. What no source says is `None`.
//!
//! Most rc files do not say which names they serve. Every guess at that is made in `servers`, and
//! comes with its [`Certainty`].

mod actor;
mod daemon;
mod image;
mod servers;
mod service;
mod system;

pub use actor::Actor;
pub use daemon::{Daemon, LiveDaemon, ManifestError};
pub use image::{
    is_vendors, names_instance, Declaration, Manifests, ParsedImage, Policy, Registry, Summary,
    Type,
};
pub use servers::{is_system_servers, keyword, Certainty, Server, ServerSearch};
pub use service::{Refusal, Selinux, ServiceFacts, Witness};
pub use system::{Sources, SystemFacts};
