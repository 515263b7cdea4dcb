//! The command line of `boot`.

use crate::world::{assignment, Bind};
use android_image::Recipe;
use std::path::{absolute, PathBuf};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The Android image, which is a directory, an .img file or a zip. A later image replaces the
    /// partitions that it has
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// Lay the files of DIR over the image, each at its path on the device. Use it to add a HAL
    /// with its rc file and its manifest. It may be repeated
    #[arg(long, value_name = "DIR")]
    overlay: Vec<PathBuf>,
    /// Let the image's SELinux policy decide who may add, find and list services. COMMAND runs in
    /// the domain `shell`. Use `binder-shim as` for another domain
    #[arg(long)]
    pub(super) enforce: bool,
    /// Keep the programs' /data in DIR, which is created if it does not exist
    #[arg(long, value_name = "DIR")]
    pub(super) data: Option<PathBuf>,
    /// Let the programs read and write the host's file or directory HOST, at the path GUEST. It may
    /// be repeated
    #[arg(long, value_name = "HOST:GUEST")]
    pub(super) bind: Vec<Bind>,
    /// Set a system property. It may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    property: Vec<(String, String)>,
    /// Read the vendor's manifest_NAME.xml. By default NAME is the image's
    /// ro.boot.product.vendor.sku, or the only one that it has
    #[arg(long, value_name = "NAME")]
    sku: Option<String>,
    /// Read the ODM's manifest_NAME.xml. By default NAME is the image's
    /// ro.boot.product.hardware.sku
    #[arg(long, value_name = "NAME")]
    odm_sku: Option<String>,
}

impl Arguments {
    /// Its paths hold in any directory.
    pub(super) fn recipe(&self) -> std::io::Result<Recipe> {
        Ok(Recipe {
            images: self.images.iter().map(absolute).collect::<Result<_, _>>()?,
            overlays: self.overlay.iter().map(absolute).collect::<Result<_, _>>()?,
            vendor_sku: self.sku.clone(),
            odm_sku: self.odm_sku.clone(),
            properties: self.property.clone(),
        })
    }
}
