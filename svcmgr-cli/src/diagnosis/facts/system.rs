//! What can be seen of the whole system: the daemon, its files and its logs.

use super::daemon::{Daemon, ManifestError};
use super::image::{ParsedImage, Registry};
use super::servers::LoggedActors;
use crate::client::daemon_image::image_of_daemon;
use crate::diagnosis::log::{self, Log};
use crate::global_options::GlobalOptions;
use crate::terminal::words::counted;
use android_image::tools::ServiceName;
use android_image::vintf::Format;
use android_image::{Contents, Image, Recipe};
use anyhow::Result;
use binder_ipc::dialect::Partition;
use binder_ipc::report::Overview;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::path::PathBuf;

/// What the user has named.
#[derive(Debug)]
pub struct Sources {
    pub recipe: Recipe,
    pub logs: Vec<PathBuf>,
}

impl Sources {
    pub fn names_an_image(&self) -> bool {
        !self.recipe.images.is_empty()
    }
}

#[derive(Default)]
pub struct SystemFacts<'a> {
    pub daemon: Option<&'a dyn Daemon>,
    /// Empty unless our own daemon has told it.
    pub overview: Overview,
    pub manifest_errors: Vec<ManifestError>,
    /// The files that the daemon reads, if we can see them.
    pub image: Option<ParsedImage>,
    pub log: Log,
    /// None unless a daemon has let us list.
    pub listed: Option<BTreeSet<String>>,
    /// Whether the daemon has our files and our pids, and so our names for users.
    pub is_daemon_beside_us: bool,
    /// What the reader must know so as not to be misled.
    pub caveats: Vec<String>,
    declared: OnceCell<BTreeSet<String>>,
    logged_actors: OnceCell<LoggedActors>,
}

impl<'a> SystemFacts<'a> {
    /// With no daemon and no log.
    pub fn of_image(image: ParsedImage) -> Self {
        let manifest_errors = ManifestError::found_in(image.declarations());
        SystemFacts { manifest_errors, image: Some(image), ..SystemFacts::default() }
    }

    /// With no daemon and no image.
    pub fn of_log(log: Log) -> Self {
        SystemFacts { log, ..SystemFacts::default() }
    }

    pub fn gather(
        daemon: Option<&'a dyn Daemon>,
        sources: &Sources,
        global: &GlobalOptions,
    ) -> Result<Self> {
        let named_logs = log::read_named(&sources.logs)?;
        let Sources { recipe, .. } = sources;
        let mut system = match daemon {
            Some(daemon) => SystemFacts::beside(daemon, sources)?,
            None if sources.names_an_image() || !recipe.overlays.is_empty() => {
                let image =
                    ParsedImage::open(recipe, Contents::Programs, Partition::System, global)?;
                image.ensure_is_image()?;
                SystemFacts::of_image(image)
            }
            None => SystemFacts::default(),
        };
        let is_on_device = system.image.as_ref().is_some_and(|image| image.files.is_running());
        system.log =
            if is_on_device && !named_logs.is_read() { log::read_device() } else { named_logs };
        if is_on_device && sources.logs.is_empty() && system.has_details() {
            system.log.forget_denials();
        }
        system.caveats.extend(system.image.iter().flat_map(|image| image.files.all_notes()));
        system.caveats.extend(system.log.doubts.iter().cloned());
        if let [first, others @ ..] = &system.log.other_files[..] {
            let files = match others.len() as u64 {
                0 => first.clone(),
                more => format!("{first} and {}", counted(more, "more file")),
            };
            system
                .caveats
                .push(format!("these files are not Android logs, and were skipped: {files}"));
        }
        Ok(system)
    }

    fn beside(daemon: &'a dyn Daemon, sources: &Sources) -> Result<Self> {
        let overview = daemon.overview();
        let mut system = match visible_image(sources, overview.as_ref())? {
            Some(image) => SystemFacts::of_image(ParsedImage::of_daemon(image, daemon.dialect())),
            None => SystemFacts::default(),
        };
        system.daemon = Some(daemon);
        system.listed = daemon.names().ok().map(BTreeSet::from_iter);
        system.caveats.extend(daemon.caveat().map(String::from));
        let Some(overview) = overview else { return Ok(system) };
        match &mut system.image {
            Some(image) if !sources.names_an_image() => {
                image.policy_files = overview.sepolicy.iter().map(PathBuf::from).collect()
            }
            Some(_) => {}
            None => system.caveats.push(
                "the daemon sees other files than svcmgr, and the paths shown are its own".into(),
            ),
        }
        system.is_daemon_beside_us = system.image.is_some() && daemon.caveat().is_none();
        system.manifest_errors = ManifestError::told_in(&overview);
        system.overview = overview;
        Ok(system)
    }

    /// Whether our own daemon runs, and tells this caller what it knows.
    pub fn has_details(&self) -> bool {
        self.daemon.is_some_and(|daemon| daemon.summary().is_ok())
    }

    /// Whether the daemon says which names it has.
    pub fn knows_what_is_registered(&self) -> bool {
        self.listed.is_some() || self.has_details()
    }

    pub fn is_listed(&self, name: &str) -> bool {
        self.listed.as_ref().is_some_and(|names| names.contains(name))
    }

    /// That of the daemon, or of the image.
    pub fn registry(&self) -> Registry {
        let of_image = self.image.as_ref().map(|image| image.dialect);
        let dialect = self.daemon.map(|daemon| daemon.dialect()).or(of_image);
        dialect.map_or(Registry::System, |dialect| dialect.partition.into())
    }

    /// The AIDL names that should be there, by VINTF.
    pub fn declared(&self) -> &BTreeSet<String> {
        self.declared.get_or_init(|| {
            let instances = self.image.iter().flat_map(|image| image.declarations().instances());
            let services = instances.filter(|it| it.is_aidl() && !it.vm_only);
            let names = services.map(|it| it.accessor.as_ref().unwrap_or(&it.name));
            names.chain(&self.overview.absent).cloned().collect()
        })
    }

    /// Whether a manifest has an entry that this line of a contexts file would label.
    pub fn is_declared_by_key(&self, key: &str) -> bool {
        let manifests = self.image.iter().map(ParsedImage::manifests);
        let mut entries = manifests.flat_map(|it| it.of_interface(ServiceName::new(key)));
        let has_entry = entries.any(|it| it.entry.format == Format::Hidl || it.entry.name() == key);
        has_entry || self.declared().contains(key)
    }

    pub(super) fn logged_actors(&self) -> &LoggedActors {
        self.logged_actors.get_or_init(|| LoggedActors::of(&self.log))
    }
}

fn visible_image(sources: &Sources, overview: Option<&Overview>) -> Result<Option<Image>> {
    match sources.names_an_image() {
        true => Ok(Some(sources.recipe.open(Contents::Programs)?)),
        false => image_of_daemon(sources.recipe.clone(), overview),
    }
}
