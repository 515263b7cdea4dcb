//! A model of the Binder driver. It does no I/O: a [`Host`] stands for the calling thread.

mod buffers;
mod commands;
mod deaths;
mod freeze_notices;
mod freezing;
mod host;
mod ids;
mod ioctl;
pub mod limits;
mod links;
mod model;
mod nodes;
mod objects;
mod output;
mod read;
mod state;
mod teardown;
mod traced;
mod tracing;
mod transaction;

pub use host::Host;
pub use ids::{ContextId, ProcessId, ThreadId};
pub use ioctl::{Outcome, Wait};
pub use model::Driver;
pub use traced::{Capture, Ending, Traced};
