//! From the command line to the running program, which takes this process's place.

use super::debugger::{self, Debugger};
use super::layout::{self, EMULATOR, LINKER, PRELOAD, PROPERTIES};
use super::options::Arguments;
use super::program::Program;
use super::root::{self, Entry};
use super::{environment, helper, service};
use crate::messages::warn;
use crate::world::requests::{self, Request};
use crate::world::{Bind, Place, Properties};
use android_image::init::Scripts;
use android_image::tools::{booted, PropertyArea};
use android_image::{Contents, Recipe};
use anyhow::{bail, ensure, Context, Result};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Display;
use std::os::unix::net::UnixListener;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{exit, Command};

/// Returns only if it fails.
pub fn run(arguments: &Arguments) -> Result<()> {
    let (recipe, is_booted) = recipe_of(arguments)?;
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
        Ok(Some(program)) => program,
        Ok(None) if service.is_some() => cannot_run(name, "the image does not have it", 127),
        Ok(None) => cannot_run(name, "neither the image nor this host has it", 127),
        Err(error) => cannot_run(name, error, 126),
    };
    let program = program.with_emulator(arguments.gdb.is_some())?;
    let debugger = arguments.gdb.map(Debugger::listen).transpose()?;

    let mut entries = Vec::new();
    if let Some(directory) = &arguments.data {
        let made = std::fs::create_dir_all(directory);
        made.with_context(|| format!("cannot make {}", directory.display()))?;
    }
    let data = arguments.data.clone().or(is_booted.then(|| Place::Data.path()));
    entries.extend(data.map(|directory| ("/data".into(), Entry::Shared(directory))));
    entries.extend(layout::of(&image, &program)?);
    if debugger.is_some() {
        entries.extend(debugger::entries(&program)?);
    }
    let mut binds = arguments.bind.clone();
    let mut own_properties = None;
    if is_booted {
        entries.extend(layout::of_the_booted_world());
        binds.splice(..0, Bind::recorded()?);
        for (name, value) in &arguments.property {
            requests::set_property(name, value).with_context(|| format!("cannot set {name}"))?;
        }
    } else {
        own_properties = Some(Properties::at_boot(&image, &arguments.property));
    }
    let of_the_service = service.map_or(&[][..], |service| &service.setup.environment);
    let mut variables = environment::of(&image, &[of_the_service, &arguments.env].concat());

    root::enter(&entries, &binds)?;
    for directory in layout::data_directories(&scripts) {
        // A program may have put a file in its place, which init would leave too.
        let _ = std::fs::create_dir_all(directory);
    }
    own_properties.map(serve_properties).transpose()?;
    let mut command = command(&program, debugger.is_some());
    debugger.map(|debugger| debugger.announce(&program)).transpose()?;
    if let Some(service) = service {
        variables.extend(service::open_descriptors(service)?);
    }
    set_environment(&mut command, &program, variables);
    if arguments.gdb.is_none() && program.emulator.is_some() {
        command.arg(LINKER);
    }
    cannot_run(name, command.arg(&program.path).args(&words[1..]).exec(), 126)
}

fn cannot_run(name: &Path, why: impl Display, status: i32) -> ! {
    warn(format_args!("cannot run {}: {why:#}", name.display()));
    exit(status)
}

/// Also says whether it is the one that `boot` has brought up.
fn recipe_of(arguments: &Arguments) -> Result<(Recipe, bool)> {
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
        Some(recipe) => Ok((recipe, true)),
        None if arguments.service.is_some() => bail!("--service works only inside `boot`"),
        None if given.images.is_empty() => bail!("outside `boot`, `exec` needs --image IMAGE"),
        None => Ok((given, false)),
    }
}

/// For a program that has a world of its own, with no services to start and no policy.
fn serve_properties(area: PropertyArea) -> Result<()> {
    let mut properties = Properties::share(area, PROPERTIES.as_ref())?;
    let listener = UnixListener::bind("/dev/socket/property_service")?;
    helper::start(|program| {
        while program.lives_until_readable(&[&listener]).is_some() {
            requests::serve(&listener, |request, _| {
                if let Request::Set { name, value } = request {
                    properties.set(&name, &value)?;
                }
                Ok(String::new())
            });
        }
    })
}

/// The emulator or the linker, with the options that come before the environment's.
fn command(program: &Program, is_debugged: bool) -> Command {
    if program.emulator.is_none() {
        return Command::new(LINKER);
    }
    let mut command = Command::new(EMULATOR);
    command.args(["-cpu", program.machine.emulated_processor()]);
    if is_debugged {
        command.args(debugger::EMULATOR_OPTIONS);
    }
    command
}

fn set_environment(
    command: &mut Command,
    program: &Program,
    mut variables: BTreeMap<String, OsString>,
) {
    let mut preloads = OsString::from(PRELOAD);
    if let Some(more) = variables.get("LD_PRELOAD") {
        preloads.extend([":".as_ref(), more.as_os_str()]);
    }
    variables.insert("LD_PRELOAD".into(), preloads);
    command.env_clear();
    for (name, value) in variables {
        // These are for the image's linker, and not for the one that starts the emulator.
        if name.starts_with("LD_") && program.emulator.is_some() {
            command.arg("-E").arg([name.into(), value].join("=".as_ref()));
        } else {
            command.env(name, value);
        }
    }
}
