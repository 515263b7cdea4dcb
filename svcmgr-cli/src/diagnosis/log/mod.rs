//! Android's logs, reduced to the incidents that bear on services.
//!
//! Each line is cleaned, and held against the templates in `wording`. One that fits is a statement
//! with a kind and a few parts. All the lines that say the same are one [`Incident`], which keeps
//! the first as its [`Quote`] and counts the rest, so that a log of any length takes bounded memory.
//! The [`Log`] finds incidents by the name and by the actor that they are about. What an incident
//! means for a service is for the checks to say.

mod audit;
mod incident;
mod index;
mod input;
mod lines;
mod prefix;
mod wording;

pub use incident::{Incident, Logged, Quote};
pub use index::{Log, Wait, MAX_INCIDENTS};
pub use input::{read_device, read_named};
