//! The system calls that need `unsafe`.

#[cfg(not(target_os = "android"))]
pub mod accounts;
#[cfg(target_os = "android")]
pub mod android;
pub mod descriptors;
#[cfg(feature = "small-heap")]
mod heap;
#[cfg(any(feature = "selinux", target_os = "android"))]
pub mod selinux_status;
#[cfg(not(target_os = "android"))]
pub mod signals;
