//! The processor that a program is for.

use anyhow::{bail, Context, Result};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Machine {
    Arm64,
    #[value(name = "x86-64")]
    X86_64,
}

impl Machine {
    pub fn of(file: &Path) -> Result<Machine> {
        /// ELF's `ET_EXEC`.
        const FIXED_ADDRESS: u8 = 2;
        let mut header = Vec::new();
        File::open(file)?.take(20).read_to_end(&mut header)?;
        match header[..] {
            [0x7f, b'E', b'L', b'F', 1, ..] => {
                bail!("it is a 32-bit program, and the shim serves only 64-bit ones")
            }
            [0x7f, b'E', b'L', b'F', 2, .., FIXED_ADDRESS, 0, _, _] => {
                bail!(
                    "it is static or not position-independent, so Android's linker cannot start it"
                )
            }
            [0x7f, b'E', b'L', b'F', 2, .., 0xb7, 0] => Ok(Machine::Arm64),
            [0x7f, b'E', b'L', b'F', 2, .., 0x3e, 0] => Ok(Machine::X86_64),
            [0x7f, b'E', b'L', b'F', ..] => bail!("it is for neither arm64 nor x86-64"),
            [b'#', b'!', ..] => bail!("it is a script: name /system/bin/sh before it"),
            [] => bail!("it is empty, as a dump's stub is"),
            _ => bail!("it is not an ELF program"),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Machine::Arm64 => "aarch64",
            Machine::X86_64 => "x86_64",
        }
    }

    pub fn is_the_hosts(self) -> bool {
        self.name() == std::env::consts::ARCH
    }

    /// QEMU's name for it. Pointer authentication is slow to emulate, and programs run without it.
    pub fn emulated_processor(self) -> &'static str {
        match self {
            Machine::Arm64 => "max,pauth=off",
            Machine::X86_64 => "max",
        }
    }

    pub fn emulator(self) -> Result<PathBuf> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let names = ["", "-static"].map(|ending| format!("qemu-{}{ending}", self.name()));
        let mut files =
            std::env::split_paths(&path).flat_map(|it| names.clone().map(|name| it.join(name)));
        let file = files.find(|file| file.is_file());
        Ok(file
            .with_context(|| {
                format!("this program needs {}: install the package qemu-user", names[0])
            })?
            .canonicalize()?)
    }
}
