//! The options that add to an image, and that stand for its bootloader.

use android_image::tools::booted;
use android_image::Recipe;
use std::path::PathBuf;

/// Inside `binder-shim boot`, a recipe that names no image stands for the booted one.
pub fn or_booted(recipe: Recipe) -> Recipe {
    booted::implied(&recipe).unwrap_or(recipe)
}

#[derive(Debug, clap::Args)]
pub struct Overlays {
    /// Lay the files of DIR over the image, each at its path on the device. Contexts and CIL files
    /// add to those of the image. It may be repeated
    #[arg(long, value_name = "DIR")]
    overlay: Vec<PathBuf>,
}

impl Overlays {
    pub fn over(&self, images: &[PathBuf]) -> Recipe {
        Recipe { images: images.into(), overlays: self.overlay.clone(), ..Recipe::default() }
    }
}

#[derive(Debug, clap::Args)]
pub struct ImageOptions {
    #[command(flatten)]
    overlays: Overlays,
    /// Read the vendor's manifest_NAME.xml. By default NAME is the image's
    /// ro.boot.product.vendor.sku, or the only one that it has
    #[arg(long, value_name = "NAME")]
    sku: Option<String>,
    /// Read the ODM's manifest_NAME.xml. By default NAME is the image's
    /// ro.boot.product.hardware.sku
    #[arg(long, value_name = "NAME")]
    odm_sku: Option<String>,
    /// Assume this value for a property that the bootloader sets. It may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    property: Vec<(String, String)>,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("a property is written NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

impl ImageOptions {
    pub fn recipe(&self, images: &[PathBuf]) -> Recipe {
        Recipe {
            vendor_sku: self.sku.clone(),
            odm_sku: self.odm_sku.clone(),
            properties: self.property.clone(),
            ..self.overlays.over(images)
        }
    }
}
