//! What the manifests declare, in each variant of the device that the bootloader may choose.

use android_image::tools::{Hal, ServiceName};
use android_image::vintf::{
    self, Accepted, Declarations, Entries, Entry, Format, HalVersion, Matrix, Side, Sku,
};
use android_image::{FileError, Image};
use binder_ipc::dialect::{Dialect, Partition};
use regex_lite::Regex;
use std::collections::{BTreeMap, HashSet};

#[derive(Debug)]
pub struct Variant {
    pub name: String,
    /// What makes libvintf reject a whole manifest.
    pub faults: Vec<FileError>,
    pub warnings: Vec<FileError>,
    read: Entries,
}

impl Variant {
    fn read(name: String, image: &Image, dialect: Dialect) -> Variant {
        let declarations = Declarations::of(image, dialect);
        let faults = [declarations.errors(), &vintf::objections(image, dialect)].concat();
        let read = Entries::of(image, dialect);
        Variant { name, faults, warnings: declarations.warnings().into(), read }
    }
}

#[derive(Debug)]
pub struct Declaration {
    pub entry: Entry,
    pub is_in_every_variant: bool,
}

#[derive(Debug)]
pub struct Manifests {
    pub variants: Vec<Variant>,
    /// The AIDL and HIDL instances of all variants, those of a void manifest too.
    pub declared: BTreeMap<String, Declaration>,
    by_interface: BTreeMap<String, Vec<String>>,
    /// In vendor/etc/vintf, for some variant.
    pub has_vendor_manifest: bool,
    pub has_device_manifest: bool,
    pub has_framework_manifest: bool,
    /// What judges the device's manifest.
    pub framework_matrix: Matrix,
    /// What judges the framework's.
    pub device_matrix: Matrix,
    /// What the first variant that has a target level says.
    pub first: Entries,
}

/// The variants that the bootloader picks among, if nothing says which.
pub fn open_skus(image: &Image, sku: Sku) -> Vec<String> {
    if image.is_running() || image.property(sku.property()).is_some() {
        return Vec::new();
    }
    sku.variants(image).into_iter().map(|(name, _)| name).collect()
}

/// The image as it stands if it can boot so, and with each SKU that is left open.
fn variants(image: &Image, dialect: Dialect) -> Vec<Variant> {
    let with = |image: &Image, sku: Sku, name: &str| image.clone().assuming(sku.property(), name);
    let mut images = Vec::new();
    let vendor_names = open_skus(image, Sku::Vendor);
    if vendor_names.is_empty() || Sku::Vendor.has_manifest(image) {
        images.push(("no SKU".to_owned(), image.clone()));
    }
    for name in vendor_names {
        images.push((format!("the SKU {name}"), with(image, Sku::Vendor, &name)));
    }
    for name in open_skus(image, Sku::Odm) {
        images.push((format!("the ODM SKU {name}"), with(&images[0].1, Sku::Odm, &name)));
    }
    images.into_iter().map(|(name, image)| Variant::read(name, &image, dialect)).collect()
}

impl Manifests {
    pub fn read(image: &Image, dialect: Dialect) -> Manifests {
        let variants = variants(image, dialect);
        let names = Vec::from_iter(
            variants
                .iter()
                .map(|it| HashSet::<_>::from_iter(it.read.entries.iter().map(Entry::name))),
        );
        let mut declared = BTreeMap::new();
        let entries = variants.iter().flat_map(|variant| &variant.read.entries);
        for entry in entries.filter(|entry| entry.format != Format::Native) {
            let name = entry.name();
            let is_in_every_variant = names.iter().all(|names| names.contains(&name));
            declared
                .entry(name)
                .or_insert_with(|| Declaration { entry: entry.clone(), is_in_every_variant });
        }
        let mut by_interface = BTreeMap::<_, Vec<_>>::new();
        for name in declared.keys() {
            by_interface.entry(ServiceName::new(name).interface()).or_default().push(name.clone());
        }
        let has = |path: &str| image.path(path).exists();
        let is_recovery =
            dialect.partition == Partition::Recovery && has("system/etc/vintf/manifest");
        let with_level = variants.iter().find(|variant| variant.read.level.is_some());
        let first = with_level.unwrap_or(&variants[0]).read.clone();
        let has_sku = |sku: Sku| sku.has_manifest(image) || !open_skus(image, sku).is_empty();
        let has_vendor_manifest = has_sku(Sku::Vendor);
        let has_device_manifest =
            has_vendor_manifest || has_sku(Sku::Odm) || has("vendor/manifest.xml");
        let has_framework_manifest =
            has("system/etc/vintf/manifest.xml") || has("system/manifest.xml");
        Manifests {
            declared,
            by_interface,
            has_vendor_manifest,
            has_device_manifest: is_recovery || has_device_manifest,
            has_framework_manifest: is_recovery || has_framework_manifest,
            framework_matrix: Matrix::judging(image, Side::Device, first.level, dialect.release),
            device_matrix: Matrix::judging(image, Side::Framework, None, dialect.release),
            first,
            variants,
        }
    }

    pub fn is_void(&self) -> bool {
        self.variants.iter().any(|variant| !variant.faults.is_empty())
    }

    /// Those of the name's interface, at any version and of any instance.
    pub fn of_interface(&self, name: ServiceName) -> impl Iterator<Item = &Declaration> {
        let names = self.by_interface.get(&name.interface()).into_iter().flatten();
        names.map(|name| &self.declared[name])
    }

    /// A HIDL entry stands for the earlier minor versions too, and for a name with no version.
    pub fn find(&self, name: ServiceName) -> Option<&Declaration> {
        let covers = |Declaration { entry, .. }: &&Declaration| {
            let extends =
                |asked: HalVersion| asked.major == entry.version.major && asked <= entry.version;
            name.instance().is_none_or(|it| it == entry.instance)
                && name.version().is_none_or(extends)
        };
        let covering = || self.of_interface(name).find(covers);
        self.declared.get(name.as_str()).or_else(|| name.is_hidl().then(covering)?)
    }

    /// The entries of the same instance, at any version.
    pub fn versions_of<'a>(&'a self, name: ServiceName<'a>) -> impl Iterator<Item = &'a Entry> {
        let entries = self.of_interface(name).map(|it| &it.entry);
        entries.filter(move |entry| name.instance() == Some(&entry.instance))
    }

    /// What the matrix says of this instance.
    pub fn accepted(&self, hal: Hal) -> Vec<&Accepted> {
        let of_package = self.framework_matrix.packages.get(hal.package).into_iter().flatten();
        let of_interface =
            of_package.filter(|it| it.format == hal.format && it.interface == hal.interface);
        of_interface.filter(|it| names_instance(it, hal.instance)).collect()
    }
}

pub fn names_instance(accepted: &Accepted, instance: &str) -> bool {
    let pattern = || Regex::new(&format!("^(?:{})$", accepted.instance));
    let is_match = accepted.is_pattern && pattern().is_ok_and(|it| it.is_match(instance));
    accepted.instance == instance || is_match
}
