//! Where a device's files are: in the running system, or in an image whose partitions may be nested.

use crate::apex::{Apex, Apexes, Files, UnreadApex};
use crate::layout::{self, holds_files, Layout, PARTITIONS};
use crate::overlay::Overlay;
use crate::packed::{self, Contents, Unpacked};
use crate::{properties, FileError};
use foldhash::HashMap;
use std::cell::OnceCell;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

/// As many as the kernel follows.
const MAX_LINKS: usize = 40;
const ONLY_IMAGES: &str =
    "an overlay needs an image that is named with --root, and works only on a Linux host";

#[derive(Clone, Debug)]
pub struct Image {
    root: PathBuf,
    layout: OnceCell<Layout>,
    properties: OnceCell<HashMap<String, String>>,
    assumed: HashMap<String, String>,
    notes: Vec<String>,
    #[cfg(not(target_os = "android"))]
    packing: Packing,
}

/// What only a host has: images that had to be unpacked, and that lie over each other.
#[derive(Clone, Debug, Default)]
struct Packing {
    contents: Contents,
    /// What was named to `open`, if it is not the root.
    source: Option<PathBuf>,
    /// A later one replaces the partitions that it has.
    layers: Vec<Layer>,
    overlay_directories: Vec<PathBuf>,
    overlay: Arc<Overlay>,
    apexes: OnceCell<Arc<Apexes>>,
}

#[derive(Clone, Debug)]
struct Layer {
    source: PathBuf,
    unpacked: Option<Arc<Unpacked>>,
}

impl Layer {
    fn unpack(path: &Path, contents: Contents) -> Result<Layer, FileError> {
        let unpacked = packed::unpack(path, contents).map_err(|why| FileError::whole(path, why))?;
        Ok(Layer { source: path.into(), unpacked: Some(Arc::new(unpacked)) })
    }

    fn root(&self) -> &Path {
        self.unpacked.as_ref().map_or(&self.source, |unpacked| &unpacked.root)
    }
}

impl Image {
    /// `root` is `/`, a device's root directory, a firmware dump, or a build's product directory.
    pub fn at(root: &Path) -> Image {
        Image {
            root: root.into(),
            layout: OnceCell::new(),
            properties: OnceCell::new(),
            assumed: HashMap::default(),
            notes: Vec::new(),
            #[cfg(not(target_os = "android"))]
            packing: Packing::default(),
        }
    }

    /// As [`Self::at`], but `path` may be packed too. Of what is packed, `contents` is unpacked.
    pub fn open(path: &Path, contents: Contents) -> Result<Image, FileError> {
        let image = Image::at(path);
        let is_directory = path.metadata().map_err(|error| FileError::whole(path, error))?.is_dir();
        if is_directory && (!packed::IS_READ || image.is_own_root()) {
            return Ok(image);
        }
        if is_directory {
            layout::ensure_readable(path)?;
        }
        let is_tree = is_directory && (image.has_a_partition() || !packed::is_packed(path));
        let (mut layers, own) = match is_tree {
            true => (image.images_beside(contents)?, Layer { source: path.into(), unpacked: None }),
            false => (Vec::new(), Layer::unpack(path, contents)?),
        };
        let mut image = Image::at(own.root());
        layers.push(own);
        let unpacked = layers.iter().flat_map(|layer| &layer.unpacked);
        image.notes = unpacked.flat_map(|it| it.notes.clone()).collect();
        let source = Some(path.into());
        Ok(image.packed_as(Packing { contents, source, layers, ..Packing::default() }))
    }

    #[doc(hidden)]
    pub fn has_a_partition(&self) -> bool {
        self.partitions().iter().any(|(_, place)| place.is_some())
    }

    /// A directory may have some partitions unpacked, and only the images of others.
    fn images_beside(&self, contents: Contents) -> Result<Vec<Layer>, FileError> {
        let lacks = |partition| self.layout().partition(partition).is_none();
        let mut images = packed::partition_images(&self.root);
        images.retain(|(_, partition)| match *partition {
            Some(partition) => lacks(partition),
            None => lacks("system") || lacks("vendor"),
        });
        images.dedup_by(|later, first| later.1.is_some() && later.1 == first.1);
        images.iter().map(|(file, _)| Layer::unpack(file, contents)).collect()
    }

    /// This image, with each partition that `later` has in place of its own.
    pub(crate) fn replaced_by(mut self, later: Image) -> Result<Image, FileError> {
        let (Some(own), Some(other)) = (self.packing(), later.packing()) else {
            return Err(FileError::whole(later.source(), ONLY_IMAGES));
        };
        if let Some(empty) = [&self, &later].into_iter().find(|it| !it.has_a_partition()) {
            return Err(FileError::whole(
                empty.source(),
                "it holds no system, vendor or other partition",
            ));
        }
        let layers = [&own.layers[..], &other.layers].concat();
        let packing = Packing { layers, ..own.clone() };
        self.notes.extend(later.notes);
        Ok(self.packed_as(packing).afresh())
    }

    /// This image, with the files of these directories laid over it.
    pub(crate) fn under(self, directories: &[PathBuf]) -> Result<Image, FileError> {
        let Some(first) = directories.first() else { return Ok(self) };
        let packing = self.packing().ok_or_else(|| FileError::whole(first, ONLY_IMAGES))?;
        let real_path = |path: &Path| self.real_path(path).unwrap_or(path.into());
        let overlay = Arc::new(Overlay::read(directories, &real_path)?);
        let packing =
            Packing { overlay, overlay_directories: directories.into(), ..packing.clone() };
        Ok(self.packed_as(packing).afresh())
    }

    pub(crate) fn noting(mut self, note: String) -> Image {
        self.notes.push(note);
        self
    }

    /// The same image, with nothing remembered of its files but which of them an overlay has.
    #[doc(hidden)]
    pub fn afresh(&self) -> Image {
        let image = Image { layout: OnceCell::new(), properties: OnceCell::new(), ..self.clone() };
        let packing = self.packing().map(|old| Packing { apexes: OnceCell::new(), ..old.clone() });
        image.packed_as(packing.unwrap_or_default())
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
        self.packing().and_then(|packing| packing.source.as_ref()).unwrap_or(&self.root)
    }

    /// How a partition's place is told: by the image that it is from, if there are several.
    #[doc(hidden)]
    pub fn origin(&self, place: &Path) -> String {
        let layers = self.packing().map_or(&[][..], |packing| &packing.layers);
        let layer = layers.iter().find(|layer| place.starts_with(layer.root()));
        match (layer.filter(|_| layers.len() > 1), place.strip_prefix(&self.root)) {
            (Some(Layer { source, unpacked: Some(_) }), _) => source.display().to_string(),
            (None, Ok(inside)) => format!("./{}", inside.display()),
            _ => place.display().to_string(),
        }
    }

    #[doc(hidden)]
    pub fn overlay_directories(&self) -> &[PathBuf] {
        self.packing().map_or(&[], |packing| &packing.overlay_directories)
    }

    #[doc(hidden)]
    pub fn overlay(&self) -> Option<&Overlay> {
        let packing = self.packing().filter(|it| !it.overlay_directories.is_empty())?;
        Some(&packing.overlay)
    }

    /// The overlay's SELinux files whose names pass the test.
    pub(crate) fn additions(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<PathBuf> {
        let places = self.overlay().into_iter().flat_map(Overlay::additions).map(|it| &it.1);
        let name =
            |place: &Path| place.file_name().unwrap_or_default().to_string_lossy().into_owned();
        places.filter(|place| is_wanted(&name(place))).cloned().collect()
    }

    fn found_apexes(&self) -> Option<&Apexes> {
        let packing = self.packing()?;
        let find = || {
            // The search must not come back here by way of a link.
            let apexes = OnceCell::from(Arc::default());
            let plain = self.clone().packed_as(Packing { apexes, ..packing.clone() });
            let files = Files {
                locate: &|path| plain.path(path),
                list: &|directory| plain.names_in(directory),
                property: &|name| plain.property(name),
            };
            Arc::new(Apexes::find(&files, packing.contents))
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

    /// What was chosen among the image's files, a line for each.
    pub fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }

    /// [`Self::notes`], and the APEXes that were not read.
    pub fn all_notes(&self) -> Vec<String> {
        const NAMED_STUBS: usize = 3;
        [self.notes(), UnreadApex::notes(&self.unread_apexes(), NAMED_STUBS)].concat()
    }

    /// Takes a property to have this value: the bootloader sets some that no file holds.
    pub fn assuming(mut self, property: &str, value: &str) -> Image {
        self.assumed.insert(property.into(), value.into());
        // A property may choose among APEXes.
        self.afresh()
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
        let layers = self.packing().into_iter().flat_map(|packing| &packing.layers);
        let stacked = || layers.map(|it| Layout::of(it.root())).reduce(Layout::replaced_by);
        self.layout.get_or_init(|| stacked().unwrap_or_else(|| Layout::of(&self.root)))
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

    /// The names in a directory of the device's, in the directory's own order.
    #[doc(hidden)]
    pub fn read_directory(&self, directory: impl AsRef<Path>) -> io::Result<Vec<OsString>> {
        let entries = self.path(&directory).read_dir()?;
        let names = entries.map(|entry| Ok(entry?.file_name()));
        let mut names = names.collect::<io::Result<Vec<_>>>()?;
        if let Some(overlay) = self.overlay() {
            names.extend(self.real_path(directory).iter().flat_map(|it| overlay.names_in(it)));
            names.sort();
            names.dedup();
        }
        Ok(names)
    }

    /// The same, sorted. A directory that cannot be read has none.
    #[doc(hidden)]
    pub fn names_in(&self, directory: impl AsRef<Path>) -> Vec<String> {
        let names = self.read_directory(directory).into_iter().flatten();
        let mut names = Vec::from_iter(names.flat_map(OsString::into_string));
        names.sort();
        names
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
        match self.overlay() {
            Some(overlay) => {
                overlay.place(&Path::new("/").join(PathBuf::from_iter(components)), path)
            }
            None => path,
        }
    }

    fn apex_directory(&self, name: &OsStr) -> Option<PathBuf> {
        self.found_apexes()?.directory(name.to_str()?)
    }
}

#[cfg(test)]
mod tests;
