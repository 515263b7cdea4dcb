//! What the program finds in its root directory.

use super::program::{Program, HOST_DIRECTORY};
use super::root::Entry;
use super::{overlay, preload};
use crate::world::Place;
use android_image::init::Scripts;
use android_image::tools::LinkerConfig;
use android_image::Image;
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};

pub const LINKER: &str = binder_ipc::monitor::EXEC_LINKER;
pub const PRELOAD: &str = "/dev/.shim/preload.so";
pub const EMULATOR: &str = "/dev/.shim/qemu";
pub const PROPERTIES: &str = "/dev/__properties__";
/// `preload.c` runs it.
const CRASH_REPORTER: &str = "/dev/.shim/binder-shim";
const LINKER_CONFIG: &str = "/linkerconfig/ld.config.txt";
const DEVICES: [&str; 11] = [
    "binder",
    "vndbinder",
    "hwbinder",
    "binderfs",
    "null",
    "zero",
    "full",
    "random",
    "urandom",
    "tty",
    "pts",
];

/// Each path is the device's.
pub type Entries = Vec<(PathBuf, Entry)>;

pub fn of(image: &Image, program: &Program) -> Result<Entries> {
    let mut entries = of_the_image(image);
    entries.extend(overlay::entries(image)?);
    entries.extend(of_the_host(program)?);
    let linker = &program.linker;
    let files = [
        (LINKER, std::fs::read(linker).with_context(|| linker.display().to_string())?),
        (PRELOAD, preload::library(program.machine, program.emulator.is_some())?),
        (LINKER_CONFIG, linker_config(image, program).into()),
    ];
    entries.extend(files.map(|(path, bytes)| (path.into(), Entry::File(bytes))));
    entries.extend(own_linker_configs(image).map(|path| (path, Entry::Cover(LINKER_CONFIG))));
    Ok(entries)
}

/// What `boot` gives all its programs, but for /data.
pub fn of_the_booted_world() -> Entries {
    vec![
        ("/dev/socket".into(), Entry::Shared(Place::Sockets.path())),
        (PROPERTIES.into(), Entry::ReadOnly(Place::Properties.path())),
    ]
}

fn of_the_image(image: &Image) -> Vec<(PathBuf, Entry)> {
    let partitions =
        image.partitions().into_iter().filter_map(|(name, place)| Some((name.into(), place?)));
    let apexes = image.apexes().into_iter().map(|apex| Path::new("apex").join(&apex.name));
    let apexes =
        apexes.map(|path| (path.clone(), image.path(path))).filter(|(_, place)| place.is_dir());
    let mut entries = Vec::from_iter(
        partitions.chain(apexes).map(|(path, place)| (path, Entry::ReadOnly(place))),
    );
    entries.extend(
        [("bin", "system/bin"), ("etc", "system/etc")]
            .map(|(path, target)| (path.into(), Entry::Link(target))),
    );
    let scratch = ["data", "metadata", "mnt", "tmp", "dev/socket"];
    entries.extend(scratch.map(|path| (path.into(), Entry::Directory)));
    entries
}

/// The directories that the rc files make in /data, which daemons expect to find.
pub fn data_directories(scripts: &Scripts) -> impl Iterator<Item = &str> {
    const USUAL: [&str; 4] = ["/data/local/tmp", "/data/misc", "/data/system", "/data/vendor"];
    let is_plain =
        |path: &&str| path.len() < 256 && !path.contains(['$', '\0']) && !path.contains("..");
    let made = scripts.directories.iter().map(String::as_str).filter(is_plain);
    USUAL.into_iter().chain(made.filter(|path| path.starts_with("/data/")).take(4096))
}

fn of_the_host(program: &Program) -> Result<Entries> {
    let devices = DEVICES.map(|name| Path::new("/dev").join(name)).into_iter();
    let devices = devices.filter(|path| path.exists());
    let mut entries = Vec::from_iter(devices.map(|path| (path.clone(), Entry::Shared(path))));
    // The emulator and the crash reporter have libraries in directories that Android's root lacks.
    let directories = ["/lib", "/lib64", "/usr", "/proc", "/sys"].into_iter();
    let mut places =
        Vec::from_iter(directories.filter_map(|it| Some((it, Path::new(it).canonicalize().ok()?))));
    places.push((CRASH_REPORTER, std::env::current_exe()?));
    places.extend(program.emulator.clone().map(|file| (EMULATOR, file)));
    places.extend(program.host_directory.clone().map(|directory| (HOST_DIRECTORY, directory)));
    entries.extend(places.into_iter().map(|(path, place)| (path.into(), Entry::ReadOnly(place))));
    Ok(entries)
}

/// On a device, `linkerconfig` writes this file.
fn linker_config(image: &Image, program: &Program) -> String {
    let config = LinkerConfig::of(image);
    let section = match program.host_directory {
        Some(_) => config.unrestricted_section_text(image, HOST_DIRECTORY),
        None => config.section_text(image, &program.real_path.to_string_lossy()),
    };
    let directory = |path: &PathBuf| path.parent().unwrap_or(path).display().to_string();
    let [named, real] = [&program.path, &program.real_path].map(directory);
    format!("dir.guest = {named}\ndir.guest = {real}\n[guest]\n{section}")
}

/// Up to Android 10, and in a recovery, the image has these and the linker prefers them.
fn own_linker_configs(image: &Image) -> impl Iterator<Item = PathBuf> {
    let directory = Path::new("system/etc");
    let is_plain = image.real_path(directory).is_some_and(|it| it == Path::new("/system/etc"));
    let entries = image.path(directory).read_dir().into_iter().flatten().flatten();
    let files = entries.filter(move |it| is_plain && it.file_type().is_ok_and(|it| it.is_file()));
    let names =
        files.map(|it| it.file_name()).filter(|it| it.to_string_lossy().starts_with("ld.config"));
    names.map(|name| directory.join(name))
}
