//! The command line of `boot`.

use crate::world::{assignment, Bind};
use android_image::Recipe;
use std::path::{absolute, PathBuf};

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The Android image: a directory, an .img or a zip. A later one replaces the partitions that it has
    #[arg(required = true, value_name = "IMAGE")]
    images: Vec<PathBuf>,
    /// Lay DIR's files over the image, by their paths on the device, such as a HAL with its rc file
    /// and its manifest; repeatable
    #[arg(long, value_name = "DIR")]
    overlay: Vec<PathBuf>,
    /// Let the image's SELinux policy decide who may add, find and list services. COMMAND is in the
    /// domain shell, and `binder-shim as` picks another
    #[arg(long)]
    pub(super) enforce: bool,
    /// Keep /data in DIR, which is made if it is absent
    #[arg(long, value_name = "DIR")]
    pub(super) data: Option<PathBuf>,
    /// Show the host's file or directory HOST at the path GUEST, to be read and written; repeatable
    #[arg(long, value_name = "HOST:GUEST")]
    pub(super) bind: Vec<Bind>,
    /// Set a system property; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    property: Vec<(String, String)>,
    /// Read the vendor's manifest_NAME.xml [default: the image's ro.boot.product.vendor.sku, or its
    /// only one]
    #[arg(long, value_name = "NAME")]
    sku: Option<String>,
    /// Read the ODM's manifest_NAME.xml [default: the image's ro.boot.product.hardware.sku]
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
