//! A second Binder client, written from the protocol facts alone, and the means to run programs.

pub mod client;
pub mod dex;
pub mod elf;
pub mod images;
pub mod parcel;
pub mod process;
pub mod proxies;
pub mod raw;
pub mod selinux;
pub mod services;
#[allow(unsafe_code)]
pub mod sys;
