//! From the command line to the running program, which takes this process's place.

use super::layout::{self, EMULATOR, LINKER, PRELOAD, PROPERTIES};
use super::options::Arguments;
use super::program::Program;
use super::root::{self, Entry};
use super::{debugger, environment, helper, service};
use crate::messages::warn;
use crate::world::requests::{self, Request};
use crate::world::{make_data_directory, Bind, Place, Properties};
use android_image::init::Scripts;
use android_image::tools::{booted, PropertyArea};
use android_image::{Contents, Image, Recipe};
use anyhow::{bail, ensure, Context, Result};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{exit, Command};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum World {
    Booted,
    OfItsOwn,
}

/// Returns only if it fails.
pub fn run(arguments: &Arguments) -> Result<()> {
    let (recipe, world) = recipe_of(arguments)?;
    let image = recipe.open(Contents::Programs)?;
    let scripts = Scripts::of(&image);
    let service = arguments.service.as_ref().map(|name| service::assume(&scripts, name));
    let service = service.transpose()?;
    let words = match service {
        Some(service) => service::command(&image, service)?,
        None => arguments.command.clone(),
    };
    let name = Path::new(&words[0]);
    let program = match Program::find(&image, name, service.is_none()) {
        Ok(Some(program)) => program.with_emulator(arguments.gdb.is_some())?,
        Ok(None) if service.is_some() => cannot_run(name, "the image does not have it", 127),
        Ok(None) => cannot_run(name, "neither the image nor this host has it", 127),
        Err(error) => cannot_run(name, error, 126),
    };
    let of_the_service = service.map_or(&[][..], |service| &service.setup.environment);
    let mut variables = environment::of(&image, &[of_the_service, &arguments.env].concat());

    // The image's own paths lead nowhere after this.
    enter_world(arguments, world, &image, &program)?;
    for directory in layout::data_directories(&scripts) {
        // A program may have put a file in its place, which init would leave too.
        let _ = std::fs::create_dir_all(directory);
    }
    if let Some(port) = arguments.gdb {
        debugger::listen(port, &program)?;
    }
    if let Some(service) = service {
        variables.extend(service::open_descriptors(service)?);
    }
    let mut command = command(&program, variables, arguments.gdb.is_some());
    cannot_run(name, command.args(&words[1..]).exec(), 126)
}

fn enter_world(
    arguments: &Arguments,
    world: World,
    image: &Image,
    program: &Program,
) -> Result<()> {
    let data = match &arguments.data {
        Some(directory) => Some(make_data_directory(directory)?),
        None => (world == World::Booted).then(|| Place::Data.path()),
    };
    let mut entries = Vec::from_iter(data.map(|it| ("/data".into(), Entry::Shared(it))));
    entries.extend(layout::of(image, program)?);
    if arguments.gdb.is_some() {
        entries.extend(debugger::entries(program)?);
    }
    match world {
        World::Booted => {
            for (name, value) in &arguments.property {
                requests::set_property(name, value)
                    .with_context(|| format!("cannot set {name}"))?;
            }
            entries.extend(layout::of_the_booted_world());
            root::enter(&entries, &[Bind::recorded()?, arguments.bind.clone()].concat())
        }
        World::OfItsOwn => {
            let properties = Properties::at_boot(image, &arguments.property);
            root::enter(&entries, &arguments.bind)?;
            serve_properties(properties)
        }
    }
}

fn cannot_run(name: &Path, why: impl Display, status: i32) -> ! {
    warn(format_args!("cannot run {}: {why:#}", name.display()));
    exit(status)
}

fn recipe_of(arguments: &Arguments) -> Result<(Recipe, World)> {
    let is_in_shim = std::env::var_os("BINDER_SHIM").is_some();
    ensure!(
        is_in_shim,
        "`exec` works only inside a shim: put `binder-shim boot IMAGE --` or `binder-shim run --` \
         before it"
    );
    let given = Recipe {
        images: arguments.image.clone(),
        overlays: arguments.overlay.clone(),
        properties: arguments.property.clone(),
        ..Recipe::default()
    };
    match booted::implied(&given) {
        Some(recipe) => Ok((recipe, World::Booted)),
        None if arguments.service.is_some() => bail!("--service works only inside `boot`"),
        None if given.images.is_empty() => bail!("outside `boot`, `exec` needs --image IMAGE"),
        None => Ok((given, World::OfItsOwn)),
    }
}

/// For a program that has a world of its own, with no services to start and no policy.
fn serve_properties(area: PropertyArea) -> Result<()> {
    let mut properties = Properties::share(area, PROPERTIES.as_ref())?;
    let listener = UnixListener::bind("/dev/socket/property_service")?;
    helper::start(|program| {
        while program.wait_for(&[&listener]).is_some() {
            requests::serve(&listener, |request, _| {
                if let Request::Set { name, value } = request {
                    properties.set(&name, &value)?;
                }
                Ok(String::new())
            });
        }
    })
}

/// All but the program's own arguments.
fn command(
    program: &Program,
    mut variables: BTreeMap<String, OsString>,
    is_debugged: bool,
) -> Command {
    let mut preloads = OsString::from(PRELOAD);
    if let Some(more) = variables.get("LD_PRELOAD") {
        preloads.extend([":".as_ref(), more.as_os_str()]);
    }
    variables.insert("LD_PRELOAD".into(), preloads);
    if program.emulator.is_none() {
        let mut linker = Command::new(LINKER);
        linker.env_clear().envs(variables).arg(&program.path);
        return linker;
    }
    let mut emulator = Command::new(EMULATOR);
    emulator.env_clear().args(["-cpu", program.machine.emulated_processor()]);
    for (name, value) in variables {
        // These are for the image's linker, and not for the one that starts the emulator.
        if name.starts_with("LD_") {
            emulator.arg("-E").arg([name.into(), value].join("=".as_ref()));
        } else {
            emulator.env(name, value);
        }
    }
    emulator.args(if is_debugged { &debugger::EMULATOR_OPTIONS[..] } else { &[LINKER] });
    emulator.arg(&program.path);
    emulator
}
