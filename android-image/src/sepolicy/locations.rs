//! Which files make up an image's policy.

use super::binary::is_compiled;
use crate::text_file::may_exist;
use crate::{is_packed, read_text, Contents, FileError, Image, Recipe};
use std::path::PathBuf;

/// The type in `user:role:type:level`.
pub fn type_of(context: &str) -> Option<&str> {
    context.split(':').nth(2)
}

/// Those that init compiles, in its order. None without the platform's own.
pub fn cil_files(image: &Image) -> Vec<PathBuf> {
    let path = |partition: &str, file: &str| image.path(format!("{partition}/etc/selinux/{file}"));
    if !may_exist(&path("system", "plat_sepolicy.cil")) {
        return Vec::new();
    }
    let version = read_text(&path("vendor", "plat_sepolicy_vers.txt")).unwrap_or_default();
    let version = version.trim();
    let mut files = Vec::new();
    for partition in ["system", "system_ext", "product"] {
        let prefix = if partition == "system" { "plat" } else { partition };
        files.push(path(partition, &format!("{prefix}_sepolicy.cil")));
        files.push(path(partition, &format!("mapping/{version}.cil")));
        files.push(path(partition, &format!("mapping/{version}.compat.cil")));
    }
    for file in ["plat_pub_versioned.cil", "vendor_sepolicy.cil", "nonplat_sepolicy.cil"] {
        files.push(path("vendor", file));
    }
    files.push(path("odm", "odm_sepolicy.cil"));
    files.retain(|file| may_exist(file) && !file.is_dir());
    files.extend(added_cil(image));
    files
}

fn added_cil(image: &Image) -> Vec<PathBuf> {
    image.additions(|name| name.ends_with(".cil"))
}

fn joined(mut files: Vec<PathBuf>, mut more: Vec<PathBuf>) -> Vec<PathBuf> {
    more.retain(|file| !files.contains(file));
    files.append(&mut more);
    files
}

/// Where a policy comes from. This is no promise.
#[derive(Clone, Debug)]
pub enum Source {
    Image(Box<Image>),
    /// A compiled policy, or CIL files.
    Files(Vec<PathBuf>),
}

impl Source {
    /// `paths` are images, files, or images and the CIL files to add to theirs. With none it is
    /// `image`'s, whose overlay counts in any case.
    pub fn named(paths: &[PathBuf], image: &Image) -> Result<Source, FileError> {
        let (images, files): (Vec<_>, Vec<_>) =
            paths.iter().cloned().partition(|path| path.is_dir() || is_packed(path));
        let overlays = image.overlay_directories().into();
        let recipe = Recipe { images, overlays, ..Recipe::default() };
        let source = match (&recipe.images[..], &files[..]) {
            ([], []) => Source::Image(image.clone().into()),
            (_, []) => Source::Image(recipe.open(Contents::Configuration)?.into()),
            ([], _) => Source::Files(joined(files, added_cil(image))),
            (_, [first, ..]) => {
                let named = recipe.open(Contents::Configuration)?;
                let own = cil_files(&named);
                if own.is_empty() {
                    let why = "it cannot be added, as the image has no plat_sepolicy.cil";
                    return Err(FileError::unread(first, why));
                }
                missing_mapping(&named).map_or(Ok(()), Err)?;
                Source::Files(joined(own, files))
            }
        };
        let is_only_compiled = match &source {
            Source::Image(image) => {
                cil_files(image).is_empty() && precompiled_file(image).is_some()
            }
            Source::Files(files) => is_compiled(&files[0]),
        };
        match added_cil(image).first().filter(|_| is_only_compiled) {
            Some(file) => Err(FileError::unread(
                file,
                "it cannot be added, as the policy is there only in its compiled form",
            )),
            None => Ok(source),
        }
    }
}

/// The vendor's policy is written against one version of the platform's, and this file translates.
pub fn missing_mapping(image: &Image) -> Option<FileError> {
    let stated = image.path("vendor/etc/selinux/plat_sepolicy_vers.txt");
    let version = read_text(&stated).ok()?;
    let mapping = format!("system/etc/selinux/mapping/{}.cil", version.trim());
    let is_missing = !cil_files(image).is_empty() && !image.path(&mapping).exists();
    is_missing.then(|| {
        FileError::at(
            &stated,
            1,
            format!("the vendor's policy needs /{mapping}, which is not there"),
        )
    })
}

/// The compiled policy that init would load: one made from the very CIL files that the image has.
/// None has what an overlay adds.
pub fn compiled_file(image: &Image) -> Option<PathBuf> {
    precompiled_file(image).filter(|_| added_cil(image).is_empty())
}

fn precompiled_file(image: &Image) -> Option<PathBuf> {
    let is_current = |policy: &&str| {
        [("system", "plat"), ("system_ext", "system_ext"), ("product", "product")].iter().all(
            |(partition, prefix)| {
                let name = format!("{prefix}_sepolicy_and_mapping.sha256");
                let actual = read_text(&image.path(format!("{partition}/etc/selinux/{name}")));
                let expected = read_text(&image.path(format!("{policy}.{name}")));
                actual.is_err() || actual.ok() == expected.ok()
            },
        )
    };
    let precompiled =
        ["odm/etc/selinux/precompiled_sepolicy", "vendor/etc/selinux/precompiled_sepolicy"];
    let precompiled = precompiled.into_iter().find(|policy| image.path(policy).is_file());
    let monolithic = cil_files(image).is_empty().then_some("sepolicy");
    let chosen = precompiled.filter(is_current).or(monolithic)?;
    Some(image.path(chosen)).filter(|file| file.is_file())
}
