//! Packed images and APEXes: read on a host, and refused on a device.

#[cfg(target_os = "android")]
mod device;
#[cfg(not(target_os = "android"))]
mod host;

#[cfg(target_os = "android")]
pub use device::*;
#[cfg(not(target_os = "android"))]
pub use host::*;
