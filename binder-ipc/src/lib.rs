//! What `servicemanager`, `svcmgr` and `binder-shim` share: the kernel's Binder ABI, parcels, the
//! device, and the `IServiceManager` wire formats of each Android release, and the daemon's reports.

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
