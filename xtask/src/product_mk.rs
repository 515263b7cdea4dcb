//! `product.mk`, which puts the directory into a product, and stops a build that it does not fit.

use crate::host;
use crate::target::{Kind, Target};
use crate::version::Version;
use anyhow::Result;
use std::path::Path;

const CHECKS: &str = include_str!("../product/checks.mk");
const SVCMGR_POLICY: &str = include_str!("../product/svcmgr-policy.mk");

pub fn write(target: &Target, directory: &Path) -> Result<()> {
    host::write(&directory.join("product.mk"), text(target))
}

fn text(target: &Target) -> String {
    let is_recovery = target.kind == Kind::Recovery;
    let mut text = String::from(CHECKS);
    if target.version >= Version::V9 {
        text += "\nPRODUCT_SOONG_NAMESPACES += $(@our@_dir)\n";
    }
    if !is_recovery {
        text += "PRODUCT_PACKAGES_DEBUG += svcmgr\n";
    }
    // Before 11, svcmgr is in /system/bin and needs no rule.
    if !is_recovery && target.version >= Version::V11 {
        text += "\n";
        text += SVCMGR_POLICY;
    }

    let trees = Vec::from_iter(target.tree_names().iter().map(ToString::to_string));
    let releases = Version::all()
        .flat_map(|version| version.tree_names().map(|name| format!("{name}:{version}")));
    let policy = match target.version {
        Version::V11 => "BOARD_PLAT_PRIVATE_SEPOLICY_DIR",
        _ => "SYSTEM_EXT_PRIVATE_SEPOLICY_DIRS",
    };
    // A product may inherit a directory of each kind, so their variables have different names.
    let kind = if is_recovery { "recovery" } else { "system" };
    let values: [(&str, &str); 8] = [
        ("@our@", &format!("rust_servicemanager_{kind}")),
        ("@target@", &target.to_string()),
        ("@trees@", &trees.join(" ")),
        ("@releases@", &Vec::from_iter(releases).join(" ")),
        ("@newest@", &Version::NEWEST.to_string()),
        ("@arch@", &target.processor.to_string()),
        ("@recovery@", if is_recovery { "RECOVERY=yes " } else { "" }),
        ("@policy@", policy),
    ];
    values.iter().fold(text, |text, (blank, value)| text.replace(blank, value))
}

#[cfg(test)]
mod tests;
