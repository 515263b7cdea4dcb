//! Manifests for one variant of a device, among which its bootloader chooses.

use crate::Image;
use std::path::PathBuf;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sku {
    Vendor,
    Odm,
}

impl Sku {
    /// The property that chooses.
    pub fn property(self) -> &'static str {
        match self {
            Sku::Vendor => "ro.boot.product.vendor.sku",
            Sku::Odm => "ro.boot.product.hardware.sku",
        }
    }

    /// The option of our programs that chooses.
    #[doc(hidden)]
    pub fn option(self) -> &'static str {
        match self {
            Sku::Vendor => "--sku",
            Sku::Odm => "--odm-sku",
        }
    }

    fn directories(self) -> &'static [&'static str] {
        match self {
            Sku::Vendor => &["vendor/etc/vintf"],
            Sku::Odm => &["odm/etc/vintf", "odm/etc"],
        }
    }

    /// The first of these that exists is the partition's main manifest.
    pub(super) fn candidates(self, image: &Image) -> Vec<String> {
        let chosen = image.property(self.property());
        let mut candidates = Vec::new();
        for directory in self.directories() {
            candidates.extend(chosen.iter().map(|sku| format!("{directory}/manifest_{sku}.xml")));
            candidates.push(format!("{directory}/manifest.xml"));
        }
        candidates
    }

    /// Whether the partition has a main manifest, as the property stands.
    pub fn has_manifest(self, image: &Image) -> bool {
        self.candidates(image).iter().any(|path| image.path(path).exists())
    }

    /// The name and the file of each variant, sorted.
    pub fn variants(self, image: &Image) -> Vec<(String, PathBuf)> {
        let mut variants = Vec::new();
        for directory in self.directories() {
            for file_name in image.names_in(directory) {
                let Some(rest) = file_name.strip_prefix("manifest_") else { continue };
                let Some(name) = rest.strip_suffix(".xml") else { continue };
                variants.push((name.into(), image.path(format!("{directory}/{file_name}"))));
            }
        }
        variants.sort();
        variants
    }
}
