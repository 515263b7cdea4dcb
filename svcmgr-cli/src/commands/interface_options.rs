//! The options that say where interfaces come from.

use super::image_options::Overlays;
use crate::aidl::{Interfaces, Library};
use crate::client::daemon_image::image_of_daemon;
use crate::client::manager::Manager;
use crate::diagnosis::facts::ParsedImage;
use crate::global_options::GlobalOptions;
use android_image::tools::booted;
use android_image::vintf::Entries;
use android_image::{Contents, Image, Recipe};
use anyhow::Result;
use binder_ipc::dialect::{Dialect, Partition};
use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub struct InterfaceOptions {
    /// Read interfaces from this .aidl file, or from all those below this directory. It may be
    /// repeated
    #[arg(long, value_name = "PATH", env = "SVCMGR_AIDL", value_delimiter = ':')]
    aidl: Vec<std::ffi::OsString>,
    /// Read interfaces from the jars and libraries of this Android image, where no .aidl file
    /// declares them. If it is repeated, a later image replaces the partitions that it has. The
    /// default is the daemon's image, which on a device is /
    #[arg(long, visible_alias = "image", value_name = "IMAGE")]
    root: Vec<PathBuf>,
    #[command(flatten)]
    overlays: Overlays,
}

impl InterfaceOptions {
    pub fn library(&self) -> Result<Option<Library>> {
        let paths =
            Vec::from_iter(self.aidl.iter().filter(|path| !path.is_empty()).map(PathBuf::from));
        (!paths.is_empty()).then(|| Library::open(&paths)).transpose()
    }

    /// Whether `--aidl` is on the command line, and not only `SVCMGR_AIDL` in the environment.
    pub fn names_files() -> bool {
        std::env::args_os().any(|word| word.as_encoded_bytes().starts_with(b"--aidl"))
    }

    /// The version that the image's manifests declare a service with.
    pub fn declared_version(
        &self,
        name: &str,
        dialect: Dialect,
        global: &GlobalOptions,
    ) -> Option<u32> {
        let recipe = self.overlays.over(&self.root);
        let image = match self.root.is_empty() {
            true => default_image(recipe, global).ok()??,
            false => recipe.open(Contents::Configuration).ok()?,
        };
        let entries = Entries::of(&image, dialect).entries;
        entries.iter().find(|entry| entry.name() == name).map(|entry| entry.version.minor)
    }

    pub fn open<'a>(&self, global: &'a GlobalOptions) -> Result<Interfaces<'a>> {
        let library = self.library()?;
        let recipe = self.overlays.over(&self.root);
        if self.root.is_empty() {
            return Ok(Interfaces::new(library, move || default_image(recipe, global)));
        }
        let image = recipe.open(Contents::Programs)?;
        Ok(Interfaces::new(library, || Ok(Some(image))))
    }

    /// The services in the manifests of `--root`, as far as they can be read. They are only for hints.
    pub fn declared(&self, global: &GlobalOptions) -> Vec<String> {
        if self.root.is_empty() {
            return Vec::new();
        }
        let recipe = self.overlays.over(&self.root);
        let image = ParsedImage::open(&recipe, Contents::Programs, Partition::System, global);
        let instances = image.iter().flat_map(|image| image.declarations().instances());
        instances.map(|instance| instance.name.clone()).collect()
    }
}

fn default_image(recipe: Recipe, global: &GlobalOptions) -> Result<Option<Image>> {
    // On a device or under `boot` there is nothing to ask, and a refusal would be logged as a denial.
    let is_known = cfg!(target_os = "android") || booted::implied(&recipe).is_some();
    let daemon = (!is_known).then(|| Manager::connect(global).ok()).flatten();
    let overview = daemon.and_then(|daemon| daemon.overview());
    Ok(image_of_daemon(recipe, overview.as_ref())?.filter(Image::has_a_partition))
}
