//! A second Binder client, written from the protocol facts alone, and the means to run programs.

pub mod client;
pub mod elf;
pub mod images;
pub mod parcel;
pub mod process;
pub mod raw;
pub mod selinux;
#[allow(unsafe_code)]
pub mod sys;
