//! Which file is to run, and on what.

use crate::machine::Machine;
use android_image::Image;
use anyhow::{ensure, Context, Result};
use std::path::{Path, PathBuf};

/// Where a program from the host appears, with what stands beside it.
pub const HOST_DIRECTORY: &str = "/data/local/host";
pub const PATH: [&str; 5] =
    ["/system/bin", "/system_ext/bin", "/product/bin", "/vendor/bin", "/vendor/bin/hw"];

#[derive(Debug)]
pub struct Program {
    /// As it is named to the linker.
    pub path: PathBuf,
    /// With its links followed, still as on the device.
    pub real_path: PathBuf,
    /// Where it is on the host, as the other paths below are.
    pub file: PathBuf,
    /// The directory that it comes from, unless it is the image's.
    pub host_directory: Option<PathBuf>,
    pub linker: PathBuf,
    pub emulator: Option<PathBuf>,
    pub machine: Machine,
}

impl Program {
    /// An absolute path or a bare name is the image's if the image has it. Any other is the host's.
    pub fn find(image: &Image, name: &Path, may_be_the_hosts: bool) -> Result<Option<Program>> {
        let on_device = match name.components().count() {
            _ if name.is_absolute() => vec![name.to_owned()],
            1 => PATH.map(|directory| Path::new(directory).join(name)).into(),
            _ => Vec::new(),
        };
        if let Some(path) = on_device.into_iter().find(|path| image.path(path).is_file()) {
            let real_path = image.real_path(&path).unwrap_or(path.clone());
            let program = Program::at(image, image.path(&path).canonicalize()?, path)?;
            return Ok(Some(Program { real_path, ..program }));
        }
        let file = name.canonicalize().ok().filter(|file| may_be_the_hosts && file.is_file());
        let Some(file) = file else { return Ok(None) };
        let path = Path::new(HOST_DIRECTORY).join(file.file_name().unwrap_or_default());
        let host_directory = file.parent().map(PathBuf::from);
        Ok(Some(Program { host_directory, ..Program::at(image, file, path)? }))
    }

    fn at(image: &Image, file: PathBuf, path: PathBuf) -> Result<Program> {
        let machine = Machine::of(&file)?;
        let linker = linker_of(image, machine)?;
        let real_path = path.clone();
        Ok(Program { path, real_path, file, host_directory: None, linker, emulator: None, machine })
    }

    /// A program for the host's own processor needs one only to be debugged.
    pub fn with_emulator(self, is_debugged: bool) -> Result<Program> {
        let is_needed = is_debugged || !self.machine.is_the_hosts();
        Ok(Program { emulator: is_needed.then(|| self.machine.emulator()).transpose()?, ..self })
    }
}

/// The usual one is in an APEX, which a dump may lack.
fn linker_of(image: &Image, wanted: Machine) -> Result<PathBuf> {
    let files = ["system/bin/linker64", "system/bin/bootstrap/linker64"].map(|it| image.path(it));
    let found = files.into_iter().find_map(|file| Some((Machine::of(&file).ok()?, file)));
    let (machine, file) =
        found.context("the image has no system/bin/linker64, which every 64-bit program needs")?;
    ensure!(
        machine == wanted,
        "it is for {}, and the image is for {}",
        wanted.name(),
        machine.name()
    );
    Ok(file)
}
