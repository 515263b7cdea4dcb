//! The command line of `exec`.

use crate::world::{assignment, Bind};
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The Android image: a directory, an .img or a zip. A later one replaces the partitions that it
    /// has [default: inside `boot`, its image, with its /data and its properties]
    #[arg(long)]
    pub(super) image: Vec<PathBuf>,
    /// Lay DIR's files over the image, by their paths on the device; repeatable
    #[arg(long, value_name = "DIR")]
    pub(super) overlay: Vec<PathBuf>,
    /// Set a system property; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub(super) property: Vec<(String, String)>,
    /// Set a variable of its environment, as `setenv` does in an rc file; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = variable)]
    pub(super) env: Vec<(String, String)>,
    /// Show the host's file or directory HOST at the path GUEST, to be read and written; repeatable
    #[arg(long, value_name = "HOST:GUEST")]
    pub(super) bind: Vec<Bind>,
    /// Keep /data in DIR, which is made if it is absent
    #[arg(long, value_name = "DIR")]
    pub(super) data: Option<PathBuf>,
    /// Wait for gdb on this port of 127.0.0.1, and print the command that attaches; 0 picks a port
    #[arg(long, value_name = "PORT")]
    pub(super) gdb: Option<u16>,
    /// Inside `boot`: run this service of the rc files, with its arguments, environment, sockets and
    /// domain
    #[arg(long, value_name = "NAME", conflicts_with_all = ["image", "command"])]
    pub(super) service: Option<String>,
    /// The program's path on the device, or a file of the host such as ./my-hal; then its arguments
    #[arg(required_unless_present = "service", trailing_var_arg = true, value_name = "PROGRAM")]
    pub(super) command: Vec<OsString>,
}

fn variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("a variable is written NAME=VALUE")?;
    Ok((name.into(), value.into()))
}
