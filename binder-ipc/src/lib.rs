//! Speaks Android's Binder from Rust, with no libbinder.
//!
//! It has the kernel's ABI ([`abi`]), parcels ([`Parcel`] and [`Reader`]), and a small client and
//! server ([`Connection`]). It also knows what each Android release sends to its service manager
//! ([`dialect`]), and what our daemon reports about itself ([`report`]).
//!
//! This asks the service manager of Android 14 for the names of its services:
//!
//! ```no_run
//! use binder_ipc::dialect::{Dialect, Method, Partition, Priority, DESCRIPTOR};
//! use binder_ipc::{Connection, Handle, Parcel, Release};
//!
//! let dialect = Dialect { release: Release::V14, partition: Partition::System };
//! let code = dialect.code(Method::List).ok_or("this release has no such method")?;
//! let mut request = Parcel::new();
//! dialect.write_token(&mut request, DESCRIPTOR).i32(Priority::ALL.0);
//!
//! let connection = Connection::open("/dev/binder".as_ref())?;
//! let reply = connection.call(Handle::CONTEXT_MANAGER, code, &request)?;
//! let mut reader = reply.reader();
//! let exception = reader.i32()?;
//! assert_eq!(exception, 0);
//! for _ in 0..reader.i32()? {
//!     println!("{}", reader.string()?);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod abi;
mod command;
mod connection;
mod device;
pub mod dialect;
mod ids;
#[doc(hidden)]
pub mod monitor;
mod parcel;
mod protocol;
mod received;
mod release;
pub mod report;
mod status;
#[allow(unsafe_code)]
mod sys;
mod text;

pub use command::{Commands, Event, Events};
pub use connection::{CallError, Connection, Message};
pub use device::{Device, OpenError};
pub use ids::{Handle, Pid, Uid};
pub use parcel::{Object, Parcel, ReadError, Reader, Str16};
pub use protocol::{Protocol, Slot};
pub use received::Received;
pub use release::Release;
pub use status::{Exception, Status};
pub use text::Escaped;
