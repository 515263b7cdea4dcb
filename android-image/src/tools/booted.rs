//! The image that `binder-shim boot` has brought up, which is implied for the commands inside it.

use crate::Recipe;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// It is in the shim's private /dev, so that only the shim's programs see it and it ends with them.
pub const DIRECTORY: &str = "/dev/.boot";
/// Each of its entries is `KEY=VALUE` and a NUL.
const RECIPE: &str = "recipe";

/// Its paths must be absolute.
pub fn record(recipe: &Recipe) -> io::Result<()> {
    let mut bytes = Vec::new();
    let mut add = |key: &str, value: &OsStr| {
        bytes.extend([key.as_bytes(), b"=", value.as_bytes(), b"\0"].concat())
    };
    recipe.images.iter().for_each(|path| add("image", path.as_ref()));
    recipe.overlays.iter().for_each(|path| add("overlay", path.as_ref()));
    recipe.vendor_sku.iter().for_each(|name| add("sku", name.as_ref()));
    recipe.odm_sku.iter().for_each(|name| add("odm-sku", name.as_ref()));
    for (name, value) in &recipe.properties {
        add("property", format!("{name}={value}").as_ref());
    }
    std::fs::write(Path::new(DIRECTORY).join(RECIPE), bytes)
}

fn recorded() -> Option<Recipe> {
    std::env::var_os("BINDER_SHIM")?;
    let bytes = std::fs::read(Path::new(DIRECTORY).join(RECIPE)).ok()?;
    let mut recipe = Recipe::default();
    for entry in bytes.split(|&byte| byte == 0) {
        let mut halves = entry.splitn(2, |&byte| byte == b'=');
        let Some((key, value)) = halves.next().zip(halves.next()) else { continue };
        let text = String::from_utf8_lossy(value);
        match key {
            b"image" => recipe.images.push(OsStr::from_bytes(value).into()),
            b"overlay" => recipe.overlays.push(OsStr::from_bytes(value).into()),
            b"sku" => recipe.vendor_sku = Some(text.into()),
            b"odm-sku" => recipe.odm_sku = Some(text.into()),
            _ => {
                recipe.properties.extend(text.split_once('=').map(|it| (it.0.into(), it.1.into())))
            }
        }
    }
    Some(recipe)
}

/// The booted image with what `given` adds to it. None outside `boot`, or if `given` names an image.
pub fn implied(given: &Recipe) -> Option<Recipe> {
    let booted = given.images.is_empty().then(recorded)??;
    Some(Recipe {
        images: booted.images,
        overlays: [booted.overlays, given.overlays.clone()].concat(),
        vendor_sku: given.vendor_sku.clone().or(booted.vendor_sku),
        odm_sku: given.odm_sku.clone().or(booted.odm_sku),
        properties: [booted.properties, given.properties.clone()].concat(),
    })
}
