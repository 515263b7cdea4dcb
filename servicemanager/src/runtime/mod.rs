//! The daemon's ends of the operating system: the driver, clocks, logs and init.

pub mod clock;
pub mod descriptors;
pub mod driver;
pub mod logging;
pub mod platform;
