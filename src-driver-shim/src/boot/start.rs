//! The steps before COMMAND runs.

use super::launcher::Launcher;
use super::logs::Logs;
use super::managers::{self, sibling};
use super::options::Arguments;
use super::policy::Policy;
use super::servers::Servers;
use super::services::Services;
use crate::labels::{self, Label};
use crate::launch;
use crate::messages::SHIM_FAILED;
use crate::world::{make_data_directory, Bind, Place, Properties};
use android_image::init::Scripts;
use android_image::tools::booted;
use android_image::{Contents, Image, Recipe};
use anyhow::{ensure, Result};
use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{symlink, DirBuilderExt, OpenOptionsExt};
use std::os::unix::net::{UnixListener, UnixStream};

/// To be called inside the shim, by the process that then becomes COMMAND.
pub fn start(arguments: &Arguments) -> Result<()> {
    let recipe = arguments.recipe()?;
    let image = recipe.open(Contents::Programs)?;
    let source = image.source().display();
    ensure!(image.has_a_partition(), "{source} holds no system, vendor or other partition");
    make_world(arguments, &recipe)?;
    let (mut to_launcher, to_command) = UnixStream::pair()?;
    launch::detach(|| launch(arguments, &recipe, image, to_command))?;
    if to_launcher.read_exact(&mut [0]).is_err() {
        // The launcher has said why.
        std::process::exit(SHIM_FAILED);
    }
    labels::assume(&Label::of_domain("shell"))
}

fn make_world(arguments: &Arguments, recipe: &Recipe) -> Result<()> {
    fs::DirBuilder::new().mode(0o700).create(booted::DIRECTORY)?;
    booted::record(recipe)?;
    Bind::record(&arguments.bind)?;
    fs::create_dir(Place::Sockets.path())?;
    match &arguments.data {
        Some(directory) => symlink(make_data_directory(directory)?, Place::Data.path())?,
        None => fs::create_dir(Place::Data.path())?,
    }
    let shim = Place::Shim.path();
    symlink(std::env::current_exe()?, &shim)?;
    let path = Place::StartCommand.path();
    let mut script = File::options().write(true).create_new(true).mode(0o755).open(path)?;
    Ok(writeln!(script, "#!/bin/sh\nexec {} ask-for \"$1\"", shim.display())?)
}

/// The launcher's whole life.
fn launch(
    arguments: &Arguments,
    recipe: &Recipe,
    image: Image,
    mut to_command: UnixStream,
) -> Result<()> {
    let area = Properties::at_boot(&image, &recipe.properties);
    let properties = Properties::share(area, &Place::Properties.path())?;
    let listener = UnixListener::bind(Place::Requests.path())?;
    let servers = Servers::start(&sibling("svcmgr")?)?;
    let scripts = Scripts::of(&image);
    let mut logs = Logs::default();
    let daemons = managers::start(&image, recipe, &scripts, arguments.enforce, &mut logs)?;
    let mut services = Services::new(scripts, servers, properties, logs, daemons)?;
    services.start_hwservicemanager()?;
    let mut launcher = Launcher::new(listener, services, Policy::new(image, arguments.enforce))?;
    to_command.write_all(&[0])?;
    launcher.run()
}
