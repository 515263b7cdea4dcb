//! The options that say which files are read. A device has only its own, so the code that stacks
//! images and chooses SKUs stays out of its daemon.

use android_image::{Contents, FileError, Image, Recipe};
use std::path::PathBuf;

/// `svcmgr` shows these paths to people in other directories.
pub(super) fn absolute(text: &str) -> std::io::Result<PathBuf> {
    std::path::absolute(text)
}

#[cfg(target_os = "android")]
#[derive(Debug, clap::Args)]
pub struct ImageOptions {
    /// Read system/, vendor/ and the other partitions from this directory
    #[arg(long, visible_alias = "image", value_name = "IMAGE", default_value = "/", value_parser = absolute)]
    root: PathBuf,
}

#[cfg(target_os = "android")]
impl ImageOptions {
    pub fn open(&self) -> Result<Image, FileError> {
        Image::open(&self.root, Contents::Configuration)
    }

    pub fn recipe(&self) -> Recipe {
        Recipe::default()
    }
}

#[cfg(not(target_os = "android"))]
#[derive(Debug, clap::Args)]
pub struct ImageOptions {
    /// Read the labels, the manifests and the protocol from this Android image. An image is a
    /// directory, an .img file or a zip. If it is repeated, a later image replaces the partitions
    /// that it has
    #[arg(long, visible_alias = "image", value_name = "IMAGE", default_value = "/", value_parser = absolute)]
    root: Vec<PathBuf>,

    /// Lay the files of DIR over the image, each at its path on the device. Contexts and CIL files
    /// add to those of the image. It may be repeated
    #[arg(long, value_name = "DIR", value_parser = absolute)]
    overlay: Vec<PathBuf>,

    /// Read the vendor's manifest_NAME.xml. By default NAME is the image's
    /// ro.boot.product.vendor.sku, or the only one that it has
    #[arg(long, value_name = "NAME")]
    sku: Option<String>,

    /// Read the ODM's manifest_NAME.xml. By default NAME is the image's
    /// ro.boot.product.hardware.sku
    #[arg(long, value_name = "NAME")]
    odm_sku: Option<String>,
}

#[cfg(not(target_os = "android"))]
impl ImageOptions {
    pub fn open(&self) -> Result<Image, FileError> {
        self.recipe().open(Contents::Configuration)
    }

    pub fn recipe(&self) -> Recipe {
        Recipe {
            images: self.root.clone(),
            overlays: self.overlay.clone(),
            vendor_sku: self.sku.clone(),
            odm_sku: self.odm_sku.clone(),
            ..Recipe::default()
        }
    }
}
