//! Which file is to run, and on what.

use android_image::Image;
use anyhow::{bail, ensure, Context, Result};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// Where a program from the host appears, with what stands beside it.
pub const HOST_DIRECTORY: &str = "/data/local/host";
pub const PATH: [&str; 5] =
    ["/system/bin", "/system_ext/bin", "/product/bin", "/vendor/bin", "/vendor/bin/hw"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Machine {
    Arm64,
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

    pub fn is_emulated(self) -> bool {
        self.name() != std::env::consts::ARCH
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

#[derive(Debug)]
pub struct Program {
    /// As it is named to the linker.
    pub path: PathBuf,
    /// With its links followed, still as on the device.
    pub real_path: PathBuf,
    /// The host's directory that it comes from, unless it is the image's.
    pub host_directory: Option<PathBuf>,
    pub machine: Machine,
}

impl Program {
    /// An absolute path or a bare name is the image's if the image has it. Any other is the host's.
    pub fn find(image: &Image, name: &Path) -> Result<Option<Program>> {
        let on_device = match name.components().count() {
            _ if name.is_absolute() => vec![name.to_owned()],
            1 => PATH.map(|directory| Path::new(directory).join(name)).into(),
            _ => Vec::new(),
        };
        if let Some(path) = on_device.into_iter().find(|path| image.path(path).is_file()) {
            let machine = Machine::of(&image.path(&path))?;
            let real_path = image.real_path(&path).unwrap_or(path.clone());
            return Ok(Some(Program { path, real_path, host_directory: None, machine }));
        }
        let Some(file) = name.canonicalize().ok().filter(|file| file.is_file()) else {
            return Ok(None);
        };
        let path = Path::new(HOST_DIRECTORY).join(file.file_name().unwrap_or_default());
        let host_directory = file.parent().map(PathBuf::from);
        Ok(Some(Program {
            real_path: path.clone(),
            path,
            host_directory,
            machine: Machine::of(&file)?,
        }))
    }

    /// The image's dynamic linker. The usual one is in an APEX, which a dump may lack.
    pub fn linker(&self, image: &Image) -> Result<PathBuf> {
        let files =
            ["system/bin/linker64", "system/bin/bootstrap/linker64"].map(|it| image.path(it));
        let found = files.into_iter().find_map(|file| Some((Machine::of(&file).ok()?, file)));
        let (machine, file) = found
            .context("the image has no system/bin/linker64, which every 64-bit program needs")?;
        ensure!(
            machine == self.machine,
            "it is for {}, and the image is for {}",
            self.machine.name(),
            machine.name()
        );
        Ok(file)
    }
}
