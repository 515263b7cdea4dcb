//! The options that stand for the bootloader.

use crate::diagnosis::facts::BootChoices;

#[derive(Debug, clap::Args)]
pub struct Skus {
    /// Read the vendor's manifest_NAME.xml [default: the image's ro.boot.product.vendor.sku]
    #[arg(long, value_name = "NAME")]
    sku: Option<String>,
    /// Read the ODM's manifest_NAME.xml [default: the image's ro.boot.product.hardware.sku]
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

impl Skus {
    pub fn choices(&self) -> BootChoices {
        BootChoices {
            vendor_sku: self.sku.clone(),
            odm_sku: self.odm_sku.clone(),
            properties: self.property.clone(),
        }
    }
}
