//! What can be seen of the whole system: the daemon, its files, its logs and its neighbours.

use super::daemon::Daemon;
use crate::global_options::GlobalOptions;
use crate::image::{ParsedImage, Registry, Skus};
use crate::log::{self, Log};
use android_image::vintf::Format;
use android_image::{Contents, Image};
use anyhow::Result;
use binder_ipc::answer;
use binder_ipc::dialect::Partition;
use binder_ipc::report::Overview;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

#[derive(Debug, Default, clap::Args)]
pub struct Sources {
    /// The image: a directory, an .img or a zip [default: the daemon's own; on a device, /]
    #[arg(long, value_name = "IMAGE")]
    root: Option<PathBuf>,
    /// A saved logcat, dmesg, console or bugreport, a directory of logs, or - ; repeatable [default:
    /// on a device, logcat and dmesg]
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,
    #[command(flatten)]
    skus: Skus,
}

impl Sources {
    pub fn are_named(&self) -> bool {
        self.root.is_some() || !self.log.is_empty()
    }
}

pub struct SystemEvidence<'a> {
    pub manager: Option<&'a dyn Daemon>,
    pub overview: Overview,
    /// The files that the daemon reads, if we can see them.
    pub image: Option<ParsedImage>,
    pub log: Log,
    pub registered: BTreeSet<String>,
    /// Whether the manager has let us list.
    pub is_listed: bool,
    declared: OnceCell<BTreeSet<String>>,
    /// What the reader must know so as not to be misled.
    pub caveats: Vec<String>,
}

impl<'a> SystemEvidence<'a> {
    /// With no daemon and no log.
    pub fn of_files(image: Option<ParsedImage>) -> Self {
        SystemEvidence {
            manager: None,
            overview: overview_from_files(image.as_ref()),
            image,
            log: Log::default(),
            registered: BTreeSet::new(),
            is_listed: false,
            declared: OnceCell::new(),
            caveats: Vec::new(),
        }
    }

    pub fn gather(
        manager: Option<&'a dyn Daemon>,
        sources: &Sources,
        global: &'a GlobalOptions,
    ) -> Result<Self> {
        let log = log::read_named(&sources.log)?;
        let mut system = match manager {
            Some(manager) => SystemEvidence::beside(manager, sources)?,
            None => {
                let open = |root: &PathBuf| {
                    ParsedImage::open(root, Contents::Programs, Partition::System, global)?
                        .with_skus(&sources.skus)
                };
                let image = sources.root.as_ref().map(open).transpose()?;
                image.iter().try_for_each(ParsedImage::ensure_is_image)?;
                SystemEvidence::of_files(image)
            }
        };
        let is_on_device = system.image.as_ref().is_some_and(|image| image.files.is_running());
        system.log = if is_on_device && !log.is_read() { log::read_device()? } else { log };
        if is_on_device && sources.log.is_empty() && system.has_details() {
            system.log.forget_denials();
        }
        system.caveats.extend(system.image.iter().flat_map(|image| image.files.all_notes()));
        if system.log.passed_over > 0 {
            let (lines, most) = (system.log.passed_over, log::MAX_INCIDENTS);
            system.caveats.push(format!(
                "{lines} lines were passed over: of each kind, {most} different ones are kept"
            ));
        }
        Ok(system)
    }

    fn beside(manager: &'a dyn Daemon, sources: &Sources) -> Result<Self> {
        let overview = manager.overview();
        let mut caveats = Vec::from_iter(manager.caveat().map(String::from));
        let image = visible_image(sources, overview.as_ref())?;
        if image.is_none() && overview.is_some() {
            caveats.push(
                "the daemon sees other files than svcmgr, and the paths shown are its own".into(),
            );
        }
        let image = image.map(|image| ParsedImage::of(image, manager.dialect()));
        let mut image = image.map(|image| image.with_skus(&sources.skus)).transpose()?;
        let overview = overview.unwrap_or_else(|| overview_from_files(image.as_ref()));
        if let Some(image) = image.as_mut().filter(|_| sources.root.is_none()) {
            image.policy_files = overview.sepolicy.iter().map(PathBuf::from).collect();
        }
        let names = manager.names();
        Ok(SystemEvidence {
            manager: Some(manager),
            overview,
            image,
            is_listed: names.is_ok(),
            registered: names.into_iter().flatten().collect(),
            caveats,
            ..SystemEvidence::of_files(None)
        })
    }

    /// Whether our own daemon runs, and tells this caller what it knows.
    pub fn has_details(&self) -> bool {
        self.manager.is_some_and(|manager| manager.summary().is_ok())
    }

    /// That of the daemon, or of the image.
    pub fn registry(&self) -> Registry {
        let dialect =
            self.manager.map(|it| it.dialect()).or(self.image.as_ref().map(|image| image.dialect));
        dialect.map_or(Registry::System, |dialect| dialect.partition.into())
    }

    pub fn is_stopped(&self, pid: i32, seen_ms_ago: u64) -> bool {
        self.manager.is_some_and(|it| it.is_stopped(pid, seen_ms_ago))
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
        let mut entries = self.image.iter().flat_map(|image| image.manifests().of_interface(key));
        entries.any(|it| it.entry.format == Format::Hidl || it.entry.name() == key)
            || self.declared().contains(key)
    }

    /// A process, by all that is sure of it. A number that is not known is 0 or the largest.
    pub fn who(&self, pid: i32, uid: u32, label: Option<&str>, seen_ms_ago: Option<u64>) -> String {
        let mut known = Vec::new();
        if let Some((manager, seen_ms_ago)) = self.manager.zip(seen_ms_ago) {
            known.extend(manager.program_of(pid, seen_ms_ago));
        }
        if uid != u32::MAX {
            known.push(format!("uid {uid}"));
        }
        known.extend(label.map(String::from));
        match pid {
            0 => format!("a process ({})", known.join(", ")),
            _ => format!("pid {pid} ({})", known.join(", ")),
        }
    }
}

/// As much as a daemon's files tell, when the daemon itself tells nothing.
pub fn overview_from_files(image: Option<&ParsedImage>) -> Overview {
    let errors = image.map_or(&[][..], |image| image.declarations().errors());
    answer!(Overview { vintf_errors: errors.iter().map(ToString::to_string).collect() })
}

fn visible_image(sources: &Sources, overview: Option<&Overview>) -> Result<Option<Image>> {
    if let Some(root) = &sources.root {
        return Ok(Some(Image::open(root, Contents::Programs)?));
    }
    let Some(overview) = overview else {
        return Ok(Some(Image::at("/".as_ref())).filter(Image::is_running));
    };
    let root = Path::new(&overview.root);
    let is_the_same = Image::at(root).identity() == overview.root_identity;
    Ok(is_the_same.then(|| Image::open(root, Contents::Programs)).transpose()?)
}
