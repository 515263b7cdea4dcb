//! Where files are found, in each shape of tree.

use super::*;
use crate::Recipe;
use std::fs;

/// Each entry is a file, a directory if it ends in `/`, or `link>target`.
fn tree(entries: &[&str]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for entry in entries {
        let (name, target) = entry.split_once('>').unwrap_or((entry, ""));
        let path = root.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match target {
            "" if name.ends_with('/') => fs::create_dir_all(path).unwrap(),
            "" => fs::write(path, format!("from={name}")).unwrap(),
            _ => std::os::unix::fs::symlink(target, path).unwrap(),
        }
    }
    root
}

fn found(root: &tempfile::TempDir, device_path: &str) -> Option<String> {
    let text = fs::read_to_string(Image::at(root.path()).path(device_path)).ok()?;
    Some(text.replace("from=", ""))
}

#[test]
fn partitions_are_found_beside_and_inside_each_other() {
    let dump = tree(&[
        "system/system/etc/a",
        "system/system/system_ext/etc/a",
        "system/system/product/etc/a",
        "system/product>/system/product",
        "system/vendor/",
        "system/odm/etc>/vendor/odm/etc",
        "system/plat_service_contexts",
        "vendor/etc/a",
        "vendor/odm/etc/a",
    ]);
    for (device_path, place) in [
        ("system/etc/a", "system/system/etc/a"),
        ("system_ext/etc/a", "system/system/system_ext/etc/a"),
        ("product/etc/a", "system/system/product/etc/a"),
        ("vendor/etc/a", "vendor/etc/a"),
        ("odm/etc/a", "vendor/odm/etc/a"),
        ("plat_service_contexts", "system/plat_service_contexts"),
    ] {
        assert_eq!(found(&dump, device_path).as_deref(), Some(place));
    }
}

#[test]
fn partitions_are_found_under_the_names_that_tools_give_them() {
    for (entries, device_path) in [
        (&["vendor_a/etc/a"][..], "vendor/etc/a"),
        (&["system_a/system/etc/a"], "system/etc/a"),
        (&["SYSTEM_EXT/etc/a"], "system_ext/etc/a"),
        (&["etc/a", "etc/selinux/plat_service_contexts"], "system/etc/a"),
        (&["etc/a", "etc/selinux/vendor_file_contexts"], "vendor/etc/a"),
        (
            &["system/etc/selinux/plat_file_contexts", "etc>system/etc"],
            "system/etc/selinux/plat_file_contexts",
        ),
        // A dump that was kept in Git has files in place of links.
        (&["vendor/odm/etc/a", "system/odm/etc", "system/system/etc/b"], "odm/etc/a"),
    ] {
        assert_eq!(found(&tree(entries), device_path).as_deref(), Some(entries[0]));
    }
}

#[test]
fn no_link_leads_out_of_the_tree() {
    let root = tree(&[
        "system/absolute>/etc/passwd",
        "system/climbing>../../../../../../etc/passwd",
        "system/endless>/system/endless",
        "system/near>/vendor/a",
        "vendor/a",
    ]);
    for link in ["system/absolute", "system/climbing", "system/endless"] {
        assert_eq!(found(&root, link), None, "{link}");
    }
    assert_eq!(found(&root, "system/near").as_deref(), Some("vendor/a"));
}

#[test]
fn a_partition_s_link_does_not_lead_out_either() {
    let elsewhere = tree(&["etc/a"]);
    let root = tree(&[&format!("vendor>{}", elsewhere.path().display())]);
    assert_eq!(found(&root, "vendor/etc/a"), None);
}

#[test]
fn a_later_partition_s_property_wins() {
    let root = tree(&["system/build.prop", "vendor/build.prop"]);
    assert_eq!(Image::at(root.path()).property("from").as_deref(), Some("vendor/build.prop"));
}

fn text_in(recipe: &Recipe, device_path: &str) -> Option<String> {
    let image = recipe.open(Contents::Programs).unwrap();
    Some(fs::read_to_string(image.path(device_path)).ok()?.replace("from=", ""))
}

#[test]
fn a_later_image_replaces_whole_partitions_and_no_mount_point_does() {
    let phone =
        tree(&["system/etc/old", "product/etc/old", "vendor/etc/a", "odm/etc/a", "init.rc"]);
    let generic = tree(&[
        "system/system/etc/a",
        "system/system/product/etc/a",
        "system/vendor/",
        "system/odm/etc>/vendor/odm/etc",
        "system/init.rc",
    ]);
    let images = vec![phone.path().into(), generic.path().into()];
    let recipe = Recipe { images, ..Recipe::default() };
    for (device_path, place) in [
        ("system/etc/a", Some("system/system/etc/a")),
        ("product/etc/a", Some("system/system/product/etc/a")),
        ("init.rc", Some("system/init.rc")),
        ("vendor/etc/a", Some("vendor/etc/a")),
        ("odm/etc/a", Some("odm/etc/a")),
        ("system/etc/old", None),
        ("product/etc/old", None),
    ] {
        assert_eq!(text_in(&recipe, device_path).as_deref(), place, "{device_path}");
    }
}

#[test]
fn an_overlay_joins_the_directories_of_the_image_through_its_links() {
    let phone = tree(&["vendor/etc/kept", "vendor/etc/old", "vendor/conf>/vendor/etc"]);
    let overlay = tree(&["vendor/conf/old", "vendor/conf/new/a", "vendor/etc/selinux/a.cil"]);
    let recipe = Recipe {
        images: vec![phone.path().into()],
        overlays: vec![overlay.path().into()],
        ..Recipe::default()
    };
    assert_eq!(text_in(&recipe, "vendor/etc/old").as_deref(), Some("vendor/conf/old"));
    assert_eq!(text_in(&recipe, "vendor/etc/new/a").as_deref(), Some("vendor/conf/new/a"));
    let image = recipe.open(Contents::Programs).unwrap();
    assert_eq!(image.names_in("vendor/conf"), ["kept", "new", "old", "selinux"]);
    assert_eq!(image.additions(|_| true), [overlay.path().join("vendor/etc/selinux/a.cil")]);
}
