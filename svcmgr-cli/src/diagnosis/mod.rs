//! Why a service does not reach its clients, or would not.
//!
//! Data flows one way. [`log`] turns lines into incidents. [`facts`] gathers what a daemon, logs
//! and an image show, and makes every guess about who serves a name. [`checks`] turns facts into
//! findings, with the help of [`fixes`]. [`why`], [`lint`] and [`doctor`] choose which names to check
//! and which findings to keep, and `commands` prints them.
//!
//! Nothing here prints, and nothing reads a finding's or an error's words: what a later step needs
//! to know of one, it has from its kind.

#[cfg(not(target_os = "android"))]
pub mod can;
pub mod checks;
pub mod doctor;
pub mod facts;
pub mod fixes;
pub mod lint;
pub mod log;
pub mod why;
