//! `--bind`: a file or a directory of the host, at a path of the device.

use super::places::Place;
use anyhow::{ensure, Context, Result};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug)]
pub struct Bind {
    pub host: PathBuf,
    pub guest: PathBuf,
}

impl FromStr for Bind {
    type Err = String;

    fn from_str(text: &str) -> Result<Bind, String> {
        Bind::parse(text).map_err(|error| format!("{error:#}"))
    }
}

impl Bind {
    fn parse(text: &str) -> Result<Bind> {
        // The names in sysfs have colons, so only one before a slash divides the two.
        let colon = text.rfind(":/").context(
            "write it as HOST:GUEST, where GUEST is an absolute path, as in fake:/sys/class/fan",
        )?;
        let (host, guest) = (&text[..colon], PathBuf::from(&text[colon + 1..]));
        ensure!(guest.file_name().is_some(), "GUEST must end in the name of a file or a directory");
        let host = std::fs::canonicalize(host).with_context(|| format!("cannot find {host}"))?;
        Ok(Bind { host, guest })
    }

    pub fn record(binds: &[Bind]) -> std::io::Result<()> {
        let paths = binds.iter().flat_map(|bind| [&bind.host, &bind.guest]);
        let paths = Vec::from_iter(paths.map(|path| path.as_os_str().as_bytes()));
        std::fs::write(Place::Binds.path(), paths.join(&0))
    }

    pub fn recorded() -> std::io::Result<Vec<Bind>> {
        let bytes = std::fs::read(Place::Binds.path())?;
        let paths = Vec::from_iter(bytes.split(|&byte| byte == 0).map(OsStr::from_bytes));
        let bind = |pair: &[&OsStr]| Bind { host: pair[0].into(), guest: pair[1].into() };
        Ok(paths.chunks_exact(2).map(bind).collect())
    }
}
