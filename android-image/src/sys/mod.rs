//! The calls into C libraries, which need `unsafe`.

#[cfg(target_os = "android")]
pub mod bionic;
#[cfg(not(target_os = "android"))]
pub mod libsepol;
#[cfg(not(target_os = "android"))]
mod limited;
