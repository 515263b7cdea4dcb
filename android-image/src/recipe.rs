//! What a user has said of an image: its parts, and what its bootloader would choose.

use crate::vintf::Sku;
use crate::{Contents, FileError, Image};
use std::path::PathBuf;

/// This is no promise.
#[derive(Clone, Debug, Default)]
pub struct Recipe {
    /// A later one replaces the partitions that it has. With none, it is `/`.
    pub images: Vec<PathBuf>,
    pub overlays: Vec<PathBuf>,
    pub vendor_sku: Option<String>,
    pub odm_sku: Option<String>,
    pub properties: Vec<(String, String)>,
}

impl Recipe {
    pub fn open(&self, contents: Contents) -> Result<Image, FileError> {
        let mut image = match &self.images[..] {
            [] => Image::open("/".as_ref(), contents)?,
            [first, ..] => Image::open(first, contents)?,
        };
        for later in self.images.iter().skip(1) {
            image = image.replaced_by(Image::open(later, contents)?)?;
        }
        image = image.under(&self.overlays)?;
        for (name, value) in &self.properties {
            image = image.assuming(name, value);
        }
        for (sku, name) in [(Sku::Vendor, &self.vendor_sku), (Sku::Odm, &self.odm_sku)] {
            image = with_sku(image, sku, name.as_deref())?;
        }
        Ok(with_its_only_sku(image))
    }
}

fn with_sku(image: Image, sku: Sku, name: Option<&str>) -> Result<Image, FileError> {
    let Some(name) = name else { return Ok(image) };
    let known = Vec::from_iter(sku.variants(&image).into_iter().map(|(name, _)| name));
    if known.iter().any(|it| it == name) {
        return Ok(image.assuming(sku.property(), name));
    }
    let known = if known.is_empty() { "none".into() } else { known.join(", ") };
    let why =
        format!("there is no manifest_{name}.xml for {}; the image has {known}", sku.option());
    Err(FileError::whole(image.source(), why))
}

/// A device cannot boot without a vendor manifest, so its bootloader must name that SKU.
fn with_its_only_sku(image: Image) -> Image {
    let sku = Sku::Vendor;
    if image.is_running() || image.property(sku.property()).is_some() || sku.has_manifest(&image) {
        return image;
    }
    let [(name, _)] = &sku.variants(&image)[..] else { return image };
    let note = format!(
        "the only vendor manifest is manifest_{name}.xml, so the SKU is taken to be {name}"
    );
    image.assuming(sku.property(), name).noting(note)
}
