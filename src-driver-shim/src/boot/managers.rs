//! Our daemons, for /dev/binder and /dev/vndbinder.

use super::logs::{Logs, Speaker};
use crate::messages::warn;
use crate::world::Place;
use android_image::init::Scripts;
use android_image::tools::LinkerConfig;
use android_image::vintf::Sku;
use android_image::{Image, Recipe};
use anyhow::{bail, Context, Result};
use std::ffi::OsString;
use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;
use std::process::{Child, Command};
use std::time::Duration;

const SYSTEM: &str = "servicemanager";
const VENDOR: &str = "vndservicemanager";

/// Another of our programs: the one beside this one, or else the one on `PATH`.
pub fn sibling(name: &str) -> Result<PathBuf> {
    let beside = std::env::current_exe()?.with_file_name(name);
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&path).map(|directory| directory.join(name));
    let found = [beside].into_iter().chain(on_path).find(|file| file.is_file());
    found.with_context(|| format!("`boot` needs {name}, beside binder-shim or on PATH"))
}

/// Returns once they serve, with the name of the stock service that each stands for.
pub fn start(
    image: &Image,
    recipe: &Recipe,
    scripts: &Scripts,
    is_enforcing: bool,
    logs: &mut Logs,
) -> Result<Vec<(&'static str, Child)>> {
    let readiness = UnixDatagram::bind(Place::Readiness.path())?;
    let system = logs.start(command(image, recipe, is_enforcing)?, Speaker::Daemon(SYSTEM));
    let mut daemons = vec![(SYSTEM, system.context("cannot run servicemanager")?)];
    if scripts.services.iter().any(|service| service.name == VENDOR) {
        let mut command = command(image, recipe, is_enforcing)?;
        command.args(vendor_options(image)).arg("/dev/vndbinder");
        daemons.push((VENDOR, logs.start(command, Speaker::Daemon(VENDOR))?));
        // It would repeat what the other says of the image.
        logs.hold(VENDOR);
    }
    readiness.set_read_timeout(Some(Duration::from_millis(50)))?;
    let mut ready = 0;
    while ready < daemons.len() {
        ready += usize::from(readiness.recv(&mut [0; 64]).is_ok());
        for (name, daemon) in &mut daemons {
            let ending = daemon.try_wait()?;
            logs.show();
            if ending.is_some() {
                bail!("{name} cannot start, for the reason above");
            }
        }
    }
    logs.drop_held(VENDOR);
    Ok(daemons)
}

fn vendor_options(image: &Image) -> Vec<OsString> {
    if !LinkerConfig::of(image).lends_the_systems_libbinder(image) {
        return vec!["--vendor".into()];
    }
    warn("the image lacks its VNDK, so the system's copies of those libraries stand in for it");
    // The system's libbinder speaks as the system does, on any device.
    vec!["--service-contexts".into(), image.path("vendor/etc/selinux/vndservice_contexts").into()]
}

fn command(image: &Image, recipe: &Recipe, is_enforcing: bool) -> Result<Command> {
    let mut command = Command::new(sibling("servicemanager")?);
    command.env("NOTIFY_SOCKET", Place::Readiness.path());
    command.arg("--for-boot").arg("--start-command").arg(Place::StartCommand.path());
    for path in &recipe.images {
        command.arg("--root").arg(path);
        if is_enforcing {
            command.arg("--sepolicy").arg(path);
        }
    }
    if !is_enforcing {
        command.args(["--selinux", "off"]);
    }
    for path in &recipe.overlays {
        command.arg("--overlay").arg(path);
    }
    for sku in [Sku::Vendor, Sku::Odm] {
        let name = image.property(sku.property());
        let has_a_manifest = |name: &String| sku.variants(image).iter().any(|it| it.0 == *name);
        command.args(name.filter(has_a_manifest).map(|name| format!("{}={name}", sku.option())));
    }
    Ok(command)
}
