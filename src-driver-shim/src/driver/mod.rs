//! A model of the Binder driver. It does no I/O: a [`Host`] stands for the calling thread.
//!
//! The [`Driver`] is four tables, whose entries refer to each other by id. A context is one device and
//! its manager. A process is one open of a device, with its threads, its handles and the space in its
//! receive buffer. A node is a Binder object, which handles keep alive. A call is a two-way transaction
//! that has no answer yet. An ioctl changes the tables, and puts work into the queue of a thread or of
//! a whole process. A read turns that work into `BR_` codes.
//!
//! Nothing here blocks. An ioctl that must wait returns a [`Wait`], which the caller keeps. After each
//! step the caller asks [`Driver::next_woken`] which threads to resume, and [`Driver::next_changed`]
//! whose descriptors may have become readable. So the same steps always give the same answers, and the
//! fuzzer can drive the model with no process behind it.

mod buffers;
mod commands;
mod deaths;
mod description;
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
