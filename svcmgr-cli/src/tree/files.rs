//! A tree, with the release and the variant that it is read as.

use super::policy::Policy;
use super::programs::ProgramTypes;
use crate::common::Common;
use android_image::contexts::Contexts;
use android_image::sepolicy::type_of;
use android_image::vintf::{Declarations, Sku};
use android_image::{init, Contents, Image};
use anyhow::{anyhow, bail, Result};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::Release;
use serde::Serialize;
use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

#[derive(Debug, Default, clap::Args)]
pub struct Skus {
    /// Read the vendor's manifest_NAME.xml [default: the tree's ro.boot.product.vendor.sku]
    #[arg(long, value_name = "NAME")]
    sku: Option<String>,
    /// Read the ODM's manifest_NAME.xml [default: the tree's ro.boot.product.hardware.sku]
    #[arg(long, value_name = "NAME")]
    odm_sku: Option<String>,
    /// Take a property that the bootloader sets to have this value; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    property: Vec<(String, String)>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("a property is written NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

fn option_for(sku: Sku) -> &'static str {
    match sku {
        Sku::Vendor => "--sku",
        Sku::Odm => "--odm-sku",
    }
}

/// What was found of a tree.
#[derive(Debug, Serialize)]
pub struct Summary {
    android: String,
    evidence: String,
    recovery: bool,
    /// Null for one that was not found.
    partitions: BTreeMap<&'static str, Option<String>>,
}

impl std::fmt::Display for Summary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let recovery = if self.recovery { " recovery" } else { "" };
        write!(f, "Android {}{recovery}, from {}", self.android, self.evidence)?;
        let mut missing = Vec::new();
        for (name, place) in &self.partitions {
            match place {
                Some(place) => write!(f, "; {name} in {place}")?,
                None => missing.push(*name),
            }
        }
        if !missing.is_empty() {
            write!(f, "; not found: {}", missing.join(", "))?;
        }
        Ok(())
    }
}

#[derive(Debug)]
pub struct Tree {
    pub image: Image,
    pub dialect: Dialect,
    evidence: String,
    /// In place of the image's own policy.
    pub policy_files: Vec<PathBuf>,
    contexts: OnceCell<Contexts>,
    declarations: OnceCell<Declarations>,
    services: OnceCell<Vec<init::Service>>,
    /// For each interface, the places in `services` of those that name it.
    providers: OnceCell<BTreeMap<String, BTreeSet<usize>>>,
    policy: OnceCell<Policy>,
    program_types: OnceCell<ProgramTypes>,
}

impl Tree {
    /// `partition` is taken for recovery's if the image is one.
    pub fn open(
        root: &Path,
        contents: Contents,
        partition: Partition,
        common: &Common,
    ) -> Result<Tree> {
        let image = Image::open(root, contents)?;
        let is_recovery = partition == Partition::System && android_image::is_recovery(&image);
        let partition = if is_recovery { Partition::Recovery } else { partition };
        let (release, evidence) = release_of(&image, partition, common)?;
        Ok(Tree { evidence, ..Tree::of(image, Dialect { release, partition }) })
    }

    pub fn of(image: Image, dialect: Dialect) -> Tree {
        Tree {
            image,
            dialect,
            evidence: String::new(),
            policy_files: Vec::new(),
            contexts: OnceCell::new(),
            declarations: OnceCell::new(),
            services: OnceCell::new(),
            providers: OnceCell::new(),
            policy: OnceCell::new(),
            program_types: OnceCell::new(),
        }
    }

    pub fn with_skus(mut self, skus: &Skus) -> Result<Tree> {
        for (name, value) in &skus.property {
            self.image = self.image.assuming(name, value);
        }
        for (sku, name) in [(Sku::Vendor, &skus.sku), (Sku::Odm, &skus.odm_sku)] {
            let Some(name) = name else { continue };
            let known = Vec::from_iter(sku.variants(&self.image).into_iter().map(|(name, _)| name));
            if !known.contains(name) {
                let known = if known.is_empty() { "none".into() } else { known.join(", ") };
                bail!(
                    "there is no manifest_{name}.xml for {}; the tree has {known}",
                    option_for(sku)
                );
            }
            self.image = self.image.assuming(sku.property(), name);
        }
        Ok(self)
    }

    /// Says which variants there are, if the tree has some and none is chosen.
    pub fn open_choice(&self, sku: Sku) -> Option<String> {
        let variants = sku.variants(&self.image);
        let (first, _) = variants.first()?;
        if self.image.is_running() || self.image.property(sku.property()).is_some() {
            return None;
        }
        let files = Vec::from_iter(variants.iter().map(|(name, _)| format!("manifest_{name}.xml")));
        let option = option_for(sku);
        Some(format!(
            "the bootloader picks among {}: choose as in {option} {first}",
            files.join(", ")
        ))
    }

    pub fn summary(&self) -> Summary {
        let relative = |place: PathBuf| match place.strip_prefix(self.image.root()) {
            Ok(inside) => format!("./{}", inside.display()),
            Err(_) => place.display().to_string(),
        };
        let partitions = self.image.partitions().into_iter();
        Summary {
            android: self.dialect.release.to_string(),
            evidence: self.evidence.clone(),
            recovery: self.dialect.partition == Partition::Recovery,
            partitions: partitions.map(|(name, place)| (name, place.map(relative))).collect(),
        }
    }

    pub fn contexts(&self) -> &Contexts {
        self.contexts.get_or_init(|| Contexts::load(&[], self.image.root(), self.dialect))
    }

    /// Whether the file is there that the others only add to.
    pub fn has_main_contexts(&self) -> bool {
        const MAIN: [&str; 3] =
            ["plat_service_contexts", "service_contexts", "vndservice_contexts"];
        let first = self.contexts().files().first();
        first.is_some_and(|file| MAIN.iter().any(|name| file.ends_with(name)))
    }

    pub fn declarations(&self) -> &Declarations {
        self.declarations.get_or_init(|| Declarations::of(&self.image, self.dialect))
    }

    pub fn services(&self) -> &[init::Service] {
        self.services.get_or_init(|| init::services(&self.image))
    }

    /// The services that have an `interface` line for the name.
    pub fn providers_of(&self, name: &str) -> Vec<&init::Service> {
        let services = self.services();
        let providers = self.providers.get_or_init(|| places_by_interface(services));
        let places = providers.get(name).into_iter().flatten();
        places.map(|&place| &services[place]).collect()
    }

    pub fn is_served(&self, name: &str) -> bool {
        !self.providers_of(name).is_empty()
    }

    pub fn policy(&self) -> &Policy {
        self.policy.get_or_init(|| Policy::read(&self.image, &self.policy_files))
    }

    /// The domain that init starts it in.
    pub fn domain_of<'a>(&'a self, service: &'a init::Service) -> Option<&'a str> {
        if let Some(label) = &service.seclabel {
            return type_of(label);
        }
        let types = self.program_types.get_or_init(|| ProgramTypes::read(&self.image));
        self.policy().domain_of(types.of(&service.program)?)
    }

    /// Whether the tree lacks a service's program. None if it cannot show that.
    pub fn lacks_program(&self, service: &init::Service) -> Option<bool> {
        let program = &service.program;
        let (partition, _) = program.split_once("/bin/")?;
        let holds_programs = self.image.path(format!("{partition}/bin")).is_dir();
        if program.contains('$') || !holds_programs {
            return None;
        }
        // A link may lead into an APEX, which is not unpacked.
        let (directory, name) = program.rsplit_once('/')?;
        match self.image.path(directory).join(name).symlink_metadata() {
            Ok(_) => Some(false),
            Err(error) => (error.kind() == std::io::ErrorKind::NotFound).then_some(true),
        }
    }
}

fn places_by_interface(services: &[init::Service]) -> BTreeMap<String, BTreeSet<usize>> {
    let mut places = BTreeMap::<_, BTreeSet<_>>::new();
    for (place, service) in services.iter().enumerate() {
        for (interface, _) in &service.interfaces {
            places.entry(interface.clone()).or_default().insert(place);
        }
    }
    places
}

fn release_of(image: &Image, partition: Partition, common: &Common) -> Result<(Release, String)> {
    if let Some(release) = common.android {
        return Ok((release, "--android".into()));
    }
    let built_for = android_image::built_for().map_err(|why| anyhow!("{why}; pass --android"))?;
    if let Some(release) = built_for {
        return Ok((release, "the build's SERVICEMANAGER_ANDROID_RELEASE".into()));
    }
    Ok(match android_image::detect(image, partition) {
        Some(detected) => (detected.protocol.dialect().release, detected.evidence),
        None => (Release::V16, "a guess, as the tree does not say (use --android)".into()),
    })
}
