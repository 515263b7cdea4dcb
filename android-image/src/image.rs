//! Where a device's files are: in the running system, or in an image whose partitions may be nested.

use crate::apex::{Apex, Apexes, Unread, UnreadApex};
use crate::layout::{holds_files, Layout, PARTITIONS};
use crate::packed::{self, Contents, Unpacked};
use crate::{properties, FileError};
use foldhash::HashMap;
use std::cell::OnceCell;
use std::ffi::{OsStr, OsString};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;

#[derive(Clone, Debug)]
pub struct Image {
    root: PathBuf,
    layout: OnceCell<Layout>,
    properties: OnceCell<HashMap<String, String>>,
    assumed: HashMap<String, String>,
    #[cfg(not(target_os = "android"))]
    packing: Packing,
}

/// What had to be unpacked.
#[derive(Clone, Debug, Default)]
struct Packing {
    contents: Contents,
    /// The file or directory that the root was unpacked from.
    source: Option<(PathBuf, Arc<Unpacked>)>,
    apexes: OnceCell<Arc<Apexes>>,
}

impl Image {
    /// `root` is `/`, a device's root directory, a firmware dump, or a build's product directory.
    pub fn at(root: &Path) -> Image {
        Image {
            root: root.into(),
            layout: OnceCell::new(),
            properties: OnceCell::new(),
            assumed: HashMap::default(),
            #[cfg(not(target_os = "android"))]
            packing: Packing::default(),
        }
    }

    /// As [`Self::at`], but `path` may be packed too. Of what is packed, `contents` is unpacked.
    pub fn open(path: &Path, contents: Contents) -> Result<Image, FileError> {
        let image = Image::at(path);
        let is_directory = path.metadata().map_err(|error| FileError::whole(path, error))?.is_dir();
        let has_partition = || image.partitions().iter().any(|(_, place)| place.is_some());
        if is_directory
            && (!packed::IS_READ
                || image.is_own_root()
                || has_partition()
                || !packed::is_packed(path))
        {
            return Ok(image.packed_as(Packing { contents, ..Packing::default() }));
        }
        let unpacked = packed::unpack(path, contents).map_err(|why| FileError::whole(path, why))?;
        let image = Image::at(&unpacked.root);
        let source = Some((path.into(), Arc::new(unpacked)));
        Ok(image.packed_as(Packing { contents, source, apexes: OnceCell::new() }))
    }

    #[cfg(not(target_os = "android"))]
    fn packed_as(self, packing: Packing) -> Image {
        Image { packing, ..self }
    }

    #[cfg(not(target_os = "android"))]
    fn packing(&self) -> Option<&Packing> {
        Some(&self.packing).filter(|_| !self.is_own_root())
    }

    #[cfg(target_os = "android")]
    fn packed_as(self, _: Packing) -> Image {
        self
    }

    /// As there never is any, the code for it stays out of the daemon.
    #[cfg(target_os = "android")]
    fn packing(&self) -> Option<&Packing> {
        None
    }

    /// What was named to [`Self::open`]. It differs from the root if it is packed.
    pub fn source(&self) -> &Path {
        self.packing().and_then(|packing| packing.source.as_ref()).map_or(&self.root, |it| &it.0)
    }

    fn found_apexes(&self) -> Option<&Apexes> {
        let packing = self.packing()?;
        let find = || {
            // The search must not come back here by way of a link.
            let apexes = OnceCell::from(Arc::default());
            let plain = self.clone().packed_as(Packing { apexes, ..packing.clone() });
            let locate = |path: &Path| plain.path(path);
            Arc::new(Apexes::find(&locate, &|name| plain.property(name), packing.contents))
        };
        Some(packing.apexes.get_or_init(find))
    }

    /// The APEXes that would be active, in an image that is not running. Their files are under
    /// `/apex/NAME`, for [`Self::path`] too.
    pub fn apexes(&self) -> Vec<&Apex> {
        self.found_apexes().map(|apexes| apexes.active().collect()).unwrap_or_default()
    }

    pub fn unread_apexes(&self) -> Vec<UnreadApex> {
        self.found_apexes().map(Apexes::unread).unwrap_or_default()
    }

    /// What of the image was not read, or was chosen, a line for each. APEXes are not among them.
    pub fn notes(&self) -> Vec<String> {
        let Some(packing) = self.packing() else { return Vec::new() };
        if let Some((_, unpacked)) = &packing.source {
            return unpacked.notes.clone();
        }
        let mut partitions = self.partitions();
        partitions.retain(|(_, place)| place.is_none());
        let files = partitions.iter().map(|(name, _)| format!("{name}.img"));
        let files = files.filter(|file| self.root.join(file).is_file());
        let why = "as the directory has unpacked partitions: unpack it too, or name only images";
        files.map(|file| format!("{file} is not read, {why}")).collect()
    }

    /// [`Self::notes`], and the APEXes that were not read.
    pub fn all_notes(&self) -> Vec<String> {
        self.notes_with(self.unread_apexes())
    }

    /// [`Self::notes`], and these APEXes.
    #[doc(hidden)]
    pub fn notes_with(&self, unread: Vec<UnreadApex>) -> Vec<String> {
        let (stubs, others): (Vec<_>, Vec<_>) =
            unread.into_iter().partition(|it| it.why == Unread::Stub);
        let mut notes = self.notes();
        notes.extend(others.iter().map(|it| format!("an APEX is not read: {}", it.fault)));
        let names = stubs.iter().filter_map(|stub| stub.fault.file.file_name()?.to_str());
        let mut names =
            Vec::from_iter(names.map(|name| name.split(".apex").next().unwrap_or(name)));
        names.dedup();
        if !stubs.is_empty() {
            notes.push(format!("these APEXes are stubs, and are not read: {}", names.join(", ")));
        }
        notes
    }

    /// Takes a property to have this value: the bootloader sets some that no file holds.
    pub fn assuming(mut self, property: &str, value: &str) -> Image {
        self.assumed.insert(property.into(), value.into());
        // A property may choose among APEXes.
        let packing = self.packing().map(|old| Packing { apexes: OnceCell::new(), ..old.clone() });
        self.packed_as(packing.unwrap_or_default())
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
        let directory = if self.is_running() { Path::new("/system") } else { self.source() };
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

    /// Those that the image's files set, in no order.
    pub fn properties(&self) -> Vec<(String, String)> {
        let all = properties::read(properties::FILES.iter().map(|file| self.path(file)));
        all.into_iter().filter(|(name, _)| !name.is_empty() && !name.starts_with('#')).collect()
    }

    /// Where the file is that the device knows as `device_path`. Links are followed as the device
    /// would follow them, so none leads out of the image.
    pub fn path(&self, device_path: impl AsRef<Path>) -> PathBuf {
        let device_path = device_path.as_ref();
        if self.is_own_root() {
            return self.root.join(device_path);
        }
        match self.resolve(device_path) {
            Some(resolved) => self.place(&resolved),
            // Nothing can be below a link that never ends, so this opens nothing.
            None => self.root.join("(too many links)").join(device_path),
        }
    }

    /// The path on the device that `device_path` leads to.
    pub fn real_path(&self, device_path: impl AsRef<Path>) -> Option<PathBuf> {
        if self.is_own_root() {
            return self.root.join(device_path).canonicalize().ok();
        }
        Some(Path::new("/").join(PathBuf::from_iter(self.resolve(device_path.as_ref())?)))
    }

    fn resolve(&self, device_path: &Path) -> Option<Vec<OsString>> {
        let mut resolved = Vec::new();
        let mut remaining = device_path.to_owned();
        for _ in 0..MAX_LINKS {
            match self.walk(&mut resolved, &remaining) {
                Some(after_link) => remaining = after_link,
                None => return Some(resolved),
            }
        }
        None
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
        let apex = match components {
            [first, name, ..] if first == "apex" => self.apex_directory(name),
            _ => None,
        };
        let (mut path, rest) = match (apex, components) {
            (Some(directory), _) => (directory, &components[2..]),
            (None, [first, rest @ ..]) => (self.layout().top_level(first), rest),
            (None, []) => return self.root.clone(),
        };
        path.extend(rest);
        path
    }

    fn apex_directory(&self, name: &OsStr) -> Option<PathBuf> {
        self.found_apexes()?.directory(name.to_str()?)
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
}
