//! Where a device's files are: in the running system, or in a tree whose partitions may be nested.

use crate::layout::{holds_files, Layout, PARTITIONS};
use crate::properties;
use foldhash::HashMap;
use std::cell::OnceCell;
use std::ffi::OsString;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;

#[derive(Clone, Debug)]
pub struct Image {
    root: PathBuf,
    layout: OnceCell<Layout>,
    properties: OnceCell<HashMap<String, String>>,
    assumed: HashMap<String, String>,
}

impl Image {
    /// `root` is `/`, a device's root directory, a firmware dump, or a build's product directory.
    pub fn at(root: &Path) -> Image {
        Image {
            root: root.into(),
            layout: OnceCell::new(),
            properties: OnceCell::new(),
            assumed: HashMap::default(),
        }
    }

    /// Takes a property to have this value: the bootloader sets some that no file holds.
    pub fn assuming(mut self, property: &str, value: &str) -> Image {
        self.assumed.insert(property.into(), value.into());
        self
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Each partition's name, and where it was found.
    pub fn partitions(&self) -> Vec<(&'static str, Option<PathBuf>)> {
        let place = |name: &str| match self.is_own_root() {
            true => Some(self.root.join(name)).filter(|path| path.is_dir()),
            false => Some(self.path(name)).filter(|path| holds_files(path)),
        };
        PARTITIONS.iter().map(|&name| (name, place(name))).collect()
    }

    /// Equal for two processes only if the root's path leads them to the same files.
    pub fn identity(&self) -> Option<[u64; 2]> {
        // Every domain may look at /system, but not at the root directory.
        let directory = if self.is_running() { Path::new("/system") } else { &self.root };
        let metadata = directory.metadata().ok()?;
        Some([metadata.dev(), metadata.ino()])
    }

    fn layout(&self) -> &Layout {
        self.layout.get_or_init(|| Layout::of(&self.root))
    }

    /// The layout of `/` is taken as it is: probing it could cause SELinux denials.
    pub fn is_own_root(&self) -> bool {
        self.root == Path::new("/")
    }

    /// Whether this is the Android system that we run on.
    pub fn is_running(&self) -> bool {
        cfg!(target_os = "android") && self.is_own_root()
    }

    /// An empty property counts as unset.
    pub fn property(&self, name: &str) -> Option<String> {
        if let Some(value) = self.assumed.get(name) {
            return Some(value.clone());
        }
        if self.is_own_root() {
            return properties::live(name);
        }
        let read = || properties::read(properties::FILES.iter().map(|file| self.path(file)));
        let value = self.properties.get_or_init(read).get(name)?;
        (!value.is_empty()).then(|| value.clone())
    }

    /// Where the file is that the device knows as `device_path`. Links are followed as the device
    /// would follow them, so none leads out of the tree.
    pub fn path(&self, device_path: impl AsRef<Path>) -> PathBuf {
        let device_path = device_path.as_ref();
        if self.is_own_root() {
            return self.root.join(device_path);
        }
        let mut resolved: Vec<OsString> = Vec::new();
        let mut remaining = device_path.to_owned();
        for _ in 0..MAX_LINKS {
            match self.walk(&mut resolved, &remaining) {
                Some(after_link) => remaining = after_link,
                None => return self.place(&resolved),
            }
        }
        // Nothing can be below a link that never ends, so this opens nothing.
        self.root.join("(too many links)").join(device_path)
    }

    /// Extends `resolved` by `path` as far as the first link, and returns what remains from there.
    fn walk(&self, resolved: &mut Vec<OsString>, path: &Path) -> Option<PathBuf> {
        let mut components = path.components();
        while let Some(component) = components.next() {
            match component {
                Component::RootDir => resolved.clear(),
                Component::ParentDir => _ = resolved.pop(),
                Component::Normal(name) => {
                    resolved.push(name.into());
                    if let Ok(target) = self.place(resolved).read_link() {
                        resolved.pop();
                        return Some(target.join(components.as_path()));
                    }
                }
                Component::CurDir | Component::Prefix(_) => {}
            }
        }
        None
    }

    fn place(&self, components: &[OsString]) -> PathBuf {
        let Some((first, rest)) = components.split_first() else { return self.root.clone() };
        let mut path = self.layout().top_level(first);
        path.extend(rest);
        path
    }
}

#[cfg(test)]
mod tests {
    use super::*;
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
}
