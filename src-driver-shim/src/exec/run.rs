//! From the command line to the running program, which takes this process's place.

use super::program::{Program, HOST_DIRECTORY};
use super::root::{self, Entry};
use super::{environment, linker_config, overlay, preload};
use crate::messages::warn;
use android_image::init::Scripts;
use android_image::tools::{property_area, PROPERTY_VALUE_ROOM};
use android_image::{Contents, Image, Recipe};
use anyhow::{ensure, Context, Result};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{exit, Command};

const LINKER: &str = binder_ipc::monitor::EXEC_LINKER;
const PRELOAD: &str = "/dev/.shim/preload.so";
const EMULATOR: &str = "/dev/.shim/qemu";
const LINKER_CONFIG: &str = "linkerconfig/ld.config.txt";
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

/// What init and the daemons that it starts would have set.
const AFTER_BOOT: [(&str, &str); 6] = [
    ("servicemanager.ready", "true"),
    ("hwservicemanager.ready", "true"),
    ("apexd.status", "ready"),
    ("apex.all.ready", "true"),
    ("ro.property_service.version", "2"),
    // There is no ashmem.
    ("sys.use_memfd", "true"),
];

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The Android image: a directory, an .img or a zip. A later one replaces the partitions that it has
    #[arg(long, required = true)]
    image: Vec<PathBuf>,
    /// Lay DIR's files over the image, by their paths on the device; repeatable
    #[arg(long, value_name = "DIR")]
    overlay: Vec<PathBuf>,
    /// Set a system property; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = property)]
    property: Vec<(String, String)>,
    /// Set a variable of its environment, as `setenv` does in an rc file; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = variable)]
    env: Vec<(String, String)>,
    /// The program's path on the device, or a file of the host such as ./my-hal; then its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

fn variable(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("a variable is written NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

fn property(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("a property is written NAME=VALUE")?;
    (value.len() < PROPERTY_VALUE_ROOM)
        .then(|| (name.into(), value.into()))
        .ok_or("a value has at most 91 bytes")
}

/// Returns only if it fails.
pub fn run(arguments: &Arguments) -> Result<()> {
    let is_in_shim = std::env::var_os("BINDER_SHIM").is_some();
    ensure!(is_in_shim, "`exec` works only inside a shim: put `binder-shim run --` before it");
    let recipe = Recipe {
        images: arguments.image.clone(),
        overlays: arguments.overlay.clone(),
        properties: arguments.property.clone(),
        ..Recipe::default()
    };
    let image = recipe.open(Contents::Programs)?;
    let name = Path::new(&arguments.command[0]);
    let cannot_run = |error: anyhow::Error, status| -> ! {
        warn(format_args!("cannot run {}: {error:#}", name.display()));
        exit(status)
    };
    let program = Program::find(&image, name).unwrap_or_else(|error| cannot_run(error, 126));
    let program = program.unwrap_or_else(|| {
        cannot_run(anyhow::anyhow!("neither the image nor this host has it"), 127)
    });
    let linker = program.linker(&image).unwrap_or_else(|error| cannot_run(error, 126));
    let emulator = program.machine.is_emulated().then(|| program.machine.emulator()).transpose()?;

    let mut entries = of_the_image(&image);
    entries.extend(overlay::entries(&image)?);
    entries.extend(of_the_host(&program, emulator.as_deref()));
    let mut all = BTreeMap::from_iter(image.properties());
    all.extend(AFTER_BOOT.map(|(name, value)| (name.into(), value.into())));
    all.extend(arguments.property.iter().cloned());
    let files = [
        (&LINKER[1..], std::fs::read(&linker).with_context(|| linker.display().to_string())?),
        (&PRELOAD[1..], preload::library(program.machine)?),
        ("dev/__properties__", property_area(&all)),
        (LINKER_CONFIG, linker_config::text(&image, &program).into()),
    ];
    entries.extend(files.map(|(path, bytes)| (path.into(), Entry::File(bytes))));
    entries.extend(own_linker_configs(&image).map(|path| (path, Entry::Cover(LINKER_CONFIG))));
    let variables = environment::of(&image, &arguments.env);
    root::enter(&entries)?;

    let mut command = Command::new(if emulator.is_some() { EMULATOR } else { LINKER });
    command.env_clear().envs(variables);
    match emulator {
        // Pointer authentication is slow to emulate, and programs run without it.
        Some(_) if program.machine.name() == "aarch64" => command.args(["-cpu", "max,pauth=off"]),
        Some(_) => command.args(["-cpu", "max"]),
        None => command.env("LD_PRELOAD", PRELOAD),
    };
    if emulator.is_some() {
        command.args(["-E", &format!("LD_PRELOAD={PRELOAD}"), LINKER]);
    }
    cannot_run(command.arg(&program.path).args(&arguments.command[1..]).exec().into(), 126)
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
    let scratch = [
        "data/local/tmp",
        "data/misc",
        "data/system",
        "data/vendor",
        "metadata",
        "mnt",
        "tmp",
        "dev/socket",
    ];
    entries.extend(scratch.map(|path| (path.into(), Entry::Directory)));
    entries.extend(made_by_init(image).into_iter().map(|path| (path, Entry::Directory)));
    entries
}

/// The directories that the rc files make in /data, which daemons expect to find.
fn made_by_init(image: &Image) -> Vec<PathBuf> {
    let directories = Scripts::of(image).directories;
    let paths = directories.iter().filter_map(|path| path.strip_prefix("/data/"));
    let is_plain =
        |path: &&str| path.len() < 256 && !path.contains(['$', '\0']) && !path.contains("..");
    paths.filter(is_plain).take(4096).map(|path| format!("data/{path}").into()).collect()
}

fn of_the_host(program: &Program, emulator: Option<&Path>) -> Vec<(PathBuf, Entry)> {
    let on_host = |path: &Path| Path::new("/").join(path);
    let shared = DEVICES.map(|name| Path::new("dev").join(name)).into_iter();
    let mut entries = Vec::from_iter(
        shared
            .filter(|it| on_host(it).exists())
            .map(|it| (it.clone(), Entry::Shared(on_host(&it)))),
    );
    // The emulator has libraries of its own, in directories that Android's root does not have.
    let libraries = ["lib", "lib64", "usr"].into_iter().filter(|_| emulator.is_some());
    let places = libraries
        .chain(["proc", "sys"])
        .filter_map(|it| Some((it, on_host(it.as_ref()).canonicalize().ok()?)));
    let places = places.chain(emulator.map(|it| (&EMULATOR[1..], it.into())));
    let places = places.chain(program.host_directory.clone().map(|it| (&HOST_DIRECTORY[1..], it)));
    entries.extend(places.map(|(path, place)| (path.into(), Entry::ReadOnly(place))));
    entries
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
