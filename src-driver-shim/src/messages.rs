//! What the shim says for itself, on the standard error that it shares with COMMAND.

use binder_ipc::Escaped;
use std::io::Write;
use std::process::exit;

pub const SHIM_FAILED: i32 = 125;

pub fn warn(message: impl std::fmt::Display) {
    // One write, since other processes share the stream.
    let line = format!("binder-shim: {}\n", Escaped::line(&message.to_string()));
    let _ = std::io::stderr().write_all(line.as_bytes());
}

pub fn fail(error: &anyhow::Error) -> ! {
    warn(format_args!("{error:#}"));
    exit(SHIM_FAILED)
}
