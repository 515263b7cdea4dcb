//! The command line of `exec`.

use crate::world::{assignment, Bind};
use std::ffi::OsString;
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Run the program in this Android image. An image is a directory, an .img file or a zip. If it
    /// is repeated, a later image replaces the partitions that it has. Inside `boot`, the default
    /// is the booted image, with its /data and its properties
    #[arg(long, visible_alias = "root")]
    pub(super) image: Vec<PathBuf>,
    /// Lay the files of DIR over the image, each at its path on the device. It may be repeated
    #[arg(long, value_name = "DIR")]
    pub(super) overlay: Vec<PathBuf>,
    /// Set a system property. It may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub(super) property: Vec<(String, String)>,
    /// Set a variable in the program's environment, as `setenv` does in an rc file. It may be
    /// repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = variable)]
    pub(super) env: Vec<(String, String)>,
    /// Let the programs read and write the host's file or directory HOST, at the path GUEST. It may
    /// be repeated
    #[arg(long, value_name = "HOST:GUEST")]
    pub(super) bind: Vec<Bind>,
    /// Keep the programs' /data in DIR, which is created if it does not exist
    #[arg(long, value_name = "DIR")]
    pub(super) data: Option<PathBuf>,
    /// Wait for gdb on this port of 127.0.0.1, and print the command that attaches it. With 0, a
    /// free port is picked
    #[arg(long, value_name = "PORT")]
    pub(super) gdb: Option<u16>,
    /// Run this service of the rc files, with its arguments, environment, sockets and domain. This
    /// works only inside `boot`
    #[arg(long, value_name = "NAME", conflicts_with_all = ["image", "command"])]
    pub(super) service: Option<String>,
    /// The program, and then its arguments. Give its path on the device, or a file of the host such
    /// as ./my-hal
    #[arg(required_unless_present = "service", trailing_var_arg = true, value_name = "PROGRAM")]
    pub(super) command: Vec<OsString>,
}

fn variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("a variable is written NAME=VALUE")?;
    Ok((name.into(), value.into()))
}
