//! The image that a daemon serves.

use android_image::tools::booted;
use android_image::{Contents, Image, Recipe};
use anyhow::Result;
use binder_ipc::report::Overview;
use std::path::PathBuf;

/// None unless we see the same files. `recipe` has what the user adds, and names no image.
pub fn image_of_daemon(mut recipe: Recipe, overview: Option<&Overview>) -> Result<Option<Image>> {
    if let Some(booted) = booted::implied(&recipe) {
        return Ok(Some(booted.open(Contents::Programs)?));
    }
    let is_visible = match overview {
        None => Image::at("/".as_ref()).is_running(),
        Some(overview) => {
            let roots = [&overview.root].into_iter().chain(&overview.later_roots);
            recipe.images = roots.map(PathBuf::from).collect();
            recipe.overlays.splice(..0, overview.overlays.iter().map(PathBuf::from));
            recipe.vendor_sku = recipe.vendor_sku.or(overview.sku.clone());
            recipe.odm_sku = recipe.odm_sku.or(overview.odm_sku.clone());
            Image::at(overview.root.as_ref()).identity() == overview.root_identity
        }
    };
    Ok(is_visible.then(|| recipe.open(Contents::Programs)).transpose()?)
}
