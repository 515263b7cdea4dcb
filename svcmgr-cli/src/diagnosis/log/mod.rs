//! Android's logs, split into boots, and reduced to what bears on services.
//!
//! `input` finds the files, and `file` takes each line apart and holds it against the table in
//! `wording`. A line that fits is a statement, which goes to the [`Boot`] that is being read. When a
//! boot's lines end, it is judged by its own clock: how far it came and how it ended, which waits were
//! still going on, and which programs kept dying.
//!
//! All the lines of a boot that say the same are one [`Incident`], which keeps the first as its
//! [`Quote`] and counts the rest. So a log of any length takes bounded memory. The [`Log`] finds the
//! incidents and [`Deaths`] of all boots by name and by actor. What they mean for a service is for the
//! checks to say.

mod audit;
mod boot;
mod clock;
mod deaths;
mod ending;
mod file;
mod flips;
mod framing;
mod header;
mod incident;
mod index;
mod input;
mod lines;
mod meaning;
mod processes;
mod programs;
mod restarts;
mod template;
mod waits;
mod wording;

pub use boot::{Boot, Progress};
pub use deaths::{Deaths, Fate};
pub use ending::{Ending, Step};
pub use incident::{Incident, Quote, MAX_INCIDENTS};
pub use index::{Log, Origin};
pub use input::{read_device, read_named, read_text};
pub use meaning::{Logged, Manner, Side, Stage, Weight};
pub use processes::{SYSTEM_SERVER, ZYGOTE};
pub use programs::MANAGERS;
pub use waits::{Wait, Waiting};
pub use wording::{Wording, WORDINGS};
