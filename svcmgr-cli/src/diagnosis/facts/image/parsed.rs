//! An image, with the release and the variant that it is read as.

use super::manifests::{open_skus, Manifests};
use super::registry::Registry;
use super::sepolicy::Policy;
use super::services::Services;
use super::summary::Summary;
use crate::global_options::GlobalOptions;
use crate::terminal::words::nearest;
use android_image::contexts::Contexts;
use android_image::init::Service;
use android_image::sepolicy::type_of;
use android_image::tools::{is_in_vendor, FileLabels, Linker, Linking, Presence, ServiceName};
use android_image::vintf::{Declarations, HalVersion, Sku};
use android_image::{Contents, FileError, Image, Needs, Recipe, Unread};
use anyhow::{anyhow, bail, Result};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::report::Permission;
use binder_ipc::Release;
use std::cell::{Cell, OnceCell};
use std::path::{Path, PathBuf};

/// Each search for a likely spelling reads every name, so only this many are made.
const MAX_SEARCHES: u32 = 256;

#[derive(Debug)]
pub struct ParsedImage {
    pub files: Image,
    pub dialect: Dialect,
    /// What the release is known from.
    evidence: String,
    /// In place of the image's own policy.
    pub policy_files: Vec<PathBuf>,
    read: Read,
}

#[derive(Debug, Default)]
struct Read {
    contexts: [OnceCell<Contexts>; Registry::ALL.len()],
    declarations: OnceCell<Declarations>,
    manifests: OnceCell<Manifests>,
    services: OnceCell<Services>,
    policy: OnceCell<Policy>,
    file_labels: OnceCell<FileLabels>,
    linker: OnceCell<Linker>,
    searches: Cell<u32>,
}

impl ParsedImage {
    /// `partition` is taken for recovery's if the image is one.
    pub fn open(
        recipe: &Recipe,
        contents: Contents,
        partition: Partition,
        global: &GlobalOptions,
    ) -> Result<ParsedImage> {
        let image = recipe.open(contents)?;
        let is_recovery = partition == Partition::System && android_image::is_recovery(&image);
        let partition = if is_recovery { Partition::Recovery } else { partition };
        let (release, evidence) = release_of(&image, partition, global)?;
        Ok(ParsedImage::new(image, Dialect { release, partition }, evidence))
    }

    /// The files of a daemon that speaks `dialect`.
    pub fn of_daemon(image: Image, dialect: Dialect) -> ParsedImage {
        ParsedImage::new(image, dialect, "the daemon that runs".into())
    }

    fn new(image: Image, dialect: Dialect, evidence: String) -> ParsedImage {
        ParsedImage {
            files: image,
            dialect,
            evidence,
            policy_files: Vec::new(),
            read: Read::default(),
        }
    }

    /// Says which variants there are, if the image has some and none is chosen.
    pub fn open_choice(&self, sku: Sku) -> Option<String> {
        let variants = open_skus(&self.files, sku);
        let first = variants.first()?;
        let files = Vec::from_iter(variants.iter().map(|name| format!("manifest_{name}.xml")));
        let option = sku.option();
        Some(format!(
            "the bootloader picks among {}: choose as in {option} {first}",
            files.join(", ")
        ))
    }

    pub fn ensure_is_image(&self) -> Result<()> {
        if !self.files.has_a_partition() && !self.has_main_contexts(Registry::System) {
            bail!("{} holds no system, vendor or other partition", self.files.source().display());
        }
        Ok(())
    }

    pub fn summary(&self) -> Summary {
        Summary::new(&self.files, self.dialect, &self.evidence)
    }

    /// Those of the daemon that the image is read for.
    pub fn contexts(&self) -> &Contexts {
        self.contexts_of(self.dialect.partition.into())
    }

    pub fn contexts_of(&self, registry: Registry) -> &Contexts {
        let load =
            |partition| Contexts::of(&[], &self.files, Dialect { partition, ..self.dialect });
        self.read.contexts[registry as usize].get_or_init(|| {
            match (registry, self.dialect.partition) {
                (Registry::Hidl, _) => Contexts::for_hidl(&self.files),
                (Registry::Vendor, _) => load(Partition::Vendor),
                (Registry::System, Partition::Recovery) => load(Partition::Recovery),
                (Registry::System, _) => load(Partition::System),
            }
        })
    }

    /// Whether the file is there that the others only add to.
    pub fn has_main_contexts(&self, registry: Registry) -> bool {
        const MAIN: [&str; 4] = [
            "plat_service_contexts",
            "service_contexts",
            "vndservice_contexts",
            "plat_hwservice_contexts",
        ];
        let first = self.contexts_of(registry).files().first();
        first.is_some_and(|file| MAIN.iter().any(|name| file.ends_with(name)))
    }

    /// The type that a line of its own gives the name.
    pub fn own_type(&self, registry: Registry, name: ServiceName) -> Option<String> {
        let label =
            self.contexts_of(registry).label(&registry.key(name)).filter(|it| !it.is_default)?;
        type_of(&label.context).map(String::from)
    }

    /// The domains that may add or find the name, if it has a label of its own.
    pub fn domains_that_may(
        &self,
        what: Permission,
        registry: Registry,
        name: ServiceName,
    ) -> Vec<&str> {
        /// These may do nearly everything, which says nothing of who serves or uses a name.
        const FOR_DEBUGGING: [&str; 6] =
            ["su", "shell", "dumpstate", "traceur_app", "atrace", "overlay_remounter"];
        let Some(kind) = self.own_type(registry, name) else { return Vec::new() };
        let mut domains = self.policy().domains_with(registry.access(what), &kind);
        domains.retain(|domain| !FOR_DEBUGGING.contains(domain));
        domains
    }

    /// As the daemon sees them: a void manifest declares nothing.
    pub fn declarations(&self) -> &Declarations {
        self.read.declarations.get_or_init(|| Declarations::of(&self.files, self.dialect))
    }

    pub fn manifests(&self) -> &Manifests {
        self.read.manifests.get_or_init(|| Manifests::read(&self.files, self.dialect))
    }

    /// Whether an APEX that we could not read may hold what seems to be absent from the vendor's side.
    pub fn has_unread_vendor_apex(&self) -> bool {
        self.files.unread_apexes().iter().any(|apex| {
            let is_vndk = apex.fault.file.to_string_lossy().contains("com.android.vndk");
            let is_systems = matches!(apex.partition, Some("system" | "system_ext" | "product"));
            let may_be_vendors = !is_systems || apex.why == Unread::NotChosen;
            may_be_vendors && !is_vndk
        })
    }

    pub fn services(&self) -> &Services {
        self.read.services.get_or_init(|| Services::read(&self.files, self.dialect.release))
    }

    pub fn policy(&self) -> &Policy {
        self.read.policy.get_or_init(|| Policy::read(&self.files, &self.policy_files))
    }

    /// Whether the vendor has labels, and its part of the policy is not there to judge them by.
    pub fn lacks_vendors_policy(&self) -> bool {
        let files = &self.policy().files;
        let is_split = files.first().is_some_and(|file| file.ends_with("plat_sepolicy.cil"));
        let mut labels = Registry::ALL.iter().flat_map(|&it| self.contexts_of(it).files());
        let has_labels =
            labels.any(|it| is_vendors(it)) || self.file_labels().partitions.contains(&"vendor");
        is_split && has_labels && !files.iter().any(|file| is_vendors(file))
    }

    fn file_labels(&self) -> &FileLabels {
        self.read.file_labels.get_or_init(|| FileLabels::read(&self.files))
    }

    /// The rc files and labels of programs that are there, but that we cannot open.
    pub fn unread_files(&self) -> Vec<FileError> {
        [&self.services().scripts.unread[..], &self.file_labels().unread].concat()
    }

    fn real_path(&self, program: &str) -> String {
        self.files.real_path(program).map_or(program.into(), |path| path.to_string_lossy().into())
    }

    /// None if the image does not show it.
    pub fn type_of_program(&self, program: &str) -> Option<&str> {
        let labels = self.file_labels();
        let path = self.real_path(program);
        if path.starts_with("/apex/") {
            // An APEX's labels are only in its file system, but AOSP's follow their programs' names.
            let kind = format!("{}_exec", path.rsplit('/').next()?);
            return self.policy().types().find(|it| *it == kind);
        }
        let kind = type_of(labels.of(&path)?)?;
        // A line of the platform's may be only the fallback for a file that is absent.
        let has_its_own_labels = !is_in_vendor(&path) || labels.partitions.contains(&"vendor");
        let is_sure = labels.partitions.contains(&"system") && has_its_own_labels;
        (is_sure || kind.ends_with("_exec")).then_some(kind)
    }

    /// The context by which init finds its domain: its `seclabel`, or else its program's.
    pub fn context_of<'a>(&'a self, service: &'a Service) -> Option<&'a str> {
        service
            .seclabel
            .as_deref()
            .or_else(|| self.file_labels().of(&self.real_path(&service.program)))
    }

    pub fn domain_of_program(&self, program: &str) -> Option<&str> {
        self.policy().domain_of(self.type_of_program(program)?)
    }

    /// The domain that init starts it in.
    pub fn domain_of<'a>(&'a self, service: &'a Service) -> Option<&'a str> {
        match &service.seclabel {
            Some(label) => type_of(label),
            None => self.domain_of_program(&service.program),
        }
    }

    pub fn presence(&self, service: &Service) -> Presence {
        match Presence::of_program(&self.files, &service.program) {
            // It only holds the place of an APEX's service.
            Presence::Absent if service.is_updatable => Presence::Unknown,
            presence => presence,
        }
    }

    /// That of the generated library through which the program has the name's package.
    pub fn version_used(&self, program: &str, name: ServiceName) -> Option<HalVersion> {
        let package = name.package()?;
        let version = |library: &String| {
            let rest = library.strip_prefix(package)?.strip_suffix(".so")?;
            match name.is_hidl() {
                true => HalVersion::parse(rest.strip_prefix('@')?),
                false => HalVersion::parse(rest.strip_prefix("-V")?.split('-').next()?),
            }
        };
        Needs::of(&self.files.path(program))?.libraries.iter().filter_map(version).max()
    }

    pub fn link(&self, program: &str) -> Linking {
        let linker =
            self.read.linker.get_or_init(|| Linker::new(&self.files, self.dialect.release));
        linker.link(&self.files, &self.real_path(program))
    }

    pub fn may_search(&self) -> bool {
        self.read.searches.get() < MAX_SEARCHES
    }

    /// The candidate that `wanted` is most likely a misspelling of.
    pub fn nearest<'a>(
        &self,
        wanted: &str,
        candidates: impl Iterator<Item = &'a str>,
    ) -> Option<&'a str> {
        self.may_search().then(|| self.read.searches.set(self.read.searches.get() + 1))?;
        nearest(wanted, candidates)
    }
}

/// Whether a file of the policy, or a contexts file, is the vendor's.
pub fn is_vendors(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    ["vendor_", "nonplat_", "odm_", "vnd"].iter().any(|prefix| name.starts_with(prefix))
}

fn release_of(
    image: &Image,
    partition: Partition,
    global: &GlobalOptions,
) -> Result<(Release, String)> {
    if let Some(release) = global.android {
        return Ok((release, "--android".into()));
    }
    let built_for = android_image::built_for().map_err(|why| anyhow!("{why}; pass --android"))?;
    if let Some(release) = built_for {
        return Ok((release, "the build's SERVICEMANAGER_ANDROID_RELEASE".into()));
    }
    Ok(match android_image::detect(image, partition) {
        Some(detected) => (detected.protocol.dialect().release, detected.evidence),
        None => (Release::V16, "a guess, as the image does not say (use --android)".into()),
    })
}
