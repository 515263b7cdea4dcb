//! The chain that must hold for a service to reach its client. Each link is written once, and
//! answers from whatever evidence there is. `lint` and `why` both walk it.

mod access;
mod client;
mod declaration;
mod finding;
mod link;
mod loading;
mod logged;
mod program;
mod refusal;
mod starting;
mod walk;

pub use access::denials;
pub use declaration::missing_required;
pub use finding::{Cause, Finding, Weight, SHOWN};
pub use link::{Answer, Link};
pub use loading::Loading;
pub use logged::explain;
pub use program::{links, runs};
pub use walk::{walk, Walk};
