//! Which files make up an image's policy.

use crate::{read_text, FileError, Image};
use std::path::PathBuf;

/// A whole policy is larger than any other file that we read.
pub const MAX_MEBIBYTES: u64 = 64;

/// The type in `user:role:type:level`.
pub fn type_of(context: &str) -> Option<&str> {
    context.split(':').nth(2)
}

/// Those that init compiles, in its order. None without the platform's own.
pub fn cil_files(image: &Image) -> Vec<PathBuf> {
    let path = |partition: &str, file: &str| image.path(format!("{partition}/etc/selinux/{file}"));
    if !path("system", "plat_sepolicy.cil").is_file() {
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
    files.retain(|file| file.is_file());
    files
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
pub fn compiled_file(image: &Image) -> Option<PathBuf> {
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
