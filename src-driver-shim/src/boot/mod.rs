//! `boot`: a shim, an image's service managers, and its services as clients ask for them.
//!
//! Before COMMAND runs, a *launcher* starts beside it. That is one loop, which answers the requests
//! that init would: to set a property, and to start or stop a service. Our daemons ask through
//! their start command, and `hwservicemanager` by itself. `svcmgr` tells which service serves a
//! name, and `exec --service` runs it. When COMMAND ends, the shim ends all the rest.
//!
//! It is no init. It runs no `on` actions, and starts nothing again unless it is asked again.

mod launcher;
mod logs;
mod managers;
mod options;
mod policy;
mod servers;
mod services;
mod start;

pub use options::Arguments;
pub use start::start;
