//! All of an image's rc files, in the order in which init reads them.

use super::imports::{self, Imported};
use super::refusal::Rules;
use super::script::{Refusal, Script, Service};
use crate::text_file::{self, is_absent};
use crate::{read_text, FileError, Image};
use binder_ipc::dialect::Partition;
use binder_ipc::Release;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

const PARTITIONS: [&str; 5] = ["system", "system_ext", "vendor", "odm", "product"];
const PARTITIONS_BEFORE_12: [&str; 5] = ["system", "system_ext", "product", "odm", "vendor"];
const MAIN_FILES: [&str; 2] = ["/init.rc", "/system/etc/init/hw/init.rc"];
/// Of files that import each other. A phone has four or five.
const MAX_DEPTH: usize = 32;

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Scripts {
    /// Without those that are overridden, or that init ignores as repeats.
    pub services: Vec<Service>,
    /// Each service that init ignores, since an earlier one has its name.
    pub repeats: Vec<Service>,
    /// Each service that init throws away for any reason, with that reason.
    #[doc(hidden)]
    pub refused: Vec<Service>,
    /// The services that some command starts by name.
    pub started: HashSet<String>,
    /// The directories that some command makes.
    #[doc(hidden)]
    pub directories: Vec<String>,
    pub unread: Vec<FileError>,
}

/// Files that cannot be read give nothing, as for init.
pub fn services(image: &Image) -> Vec<Service> {
    Scripts::of(image).services
}

/// The variables that init exports to every process. Other files export some only on a condition.
#[doc(hidden)]
pub fn environment(image: &Image) -> Vec<(String, String)> {
    let file = image.path("init.environ.rc");
    read_text(&file).map(|text| Script::parse(&file, &text).exports).unwrap_or_default()
}

/// Where a file stands in init's reading.
#[derive(Clone, Copy, Default)]
struct Origin<'a> {
    /// Whether it is read only if the bootloader's properties lead to it.
    is_optional: bool,
    apex: Option<&'a str>,
    depth: usize,
}

struct Reader<'a> {
    image: &'a Image,
    rules: Rules,
    scripts: Scripts,
    seen: HashSet<PathBuf>,
    /// For each name, the place in `services` of the one that holds it.
    places: HashMap<String, usize>,
}

impl Scripts {
    pub fn of(image: &Image) -> Scripts {
        let detected = crate::detect(image, Partition::System);
        Scripts::as_of(image, detected.map_or(Release::V16, |it| it.protocol.dialect().release))
    }

    #[doc(hidden)]
    pub fn as_of(image: &Image, release: Release) -> Scripts {
        let mut reader = Reader {
            image,
            rules: Rules::of(image, release),
            scripts: Scripts::default(),
            seen: HashSet::new(),
            places: HashMap::new(),
        };
        let has_main_file = MAIN_FILES.map(|file| reader.file(file.as_ref(), Origin::default()));
        let partitions = if release >= Release::V12 { PARTITIONS } else { PARTITIONS_BEFORE_12 };
        let is_known = |partition: &&str| release >= Release::V11 || *partition != "system_ext";
        for partition in partitions.into_iter().filter(is_known) {
            reader.directory(format!("/{partition}/etc/init").as_ref(), Origin::default());
        }
        // Without the file that imports them, any of these may be read.
        for partition in partitions.iter().filter(|_| !has_main_file.contains(&true)) {
            let optional = Origin { is_optional: true, ..Origin::default() };
            reader.directory(format!("/{partition}/etc/init/hw").as_ref(), optional);
        }
        for apex in reader.apex_names() {
            reader.apex(&apex);
        }
        reader.scripts
    }
}

impl Reader<'_> {
    fn entries(&mut self, directory: &Path) -> Vec<OsString> {
        match self.image.read_directory(directory) {
            Ok(mut names) => {
                names.sort();
                return names;
            }
            Err(error) if is_absent(&error) => {}
            Err(error) => {
                self.scripts.unread.push(FileError::unread(&self.image.path(directory), error))
            }
        }
        Vec::new()
    }

    fn directory(&mut self, directory: &Path, origin: Origin) {
        for name in self.entries(directory) {
            self.file(&directory.join(name), origin);
        }
    }

    fn apex_names(&mut self) -> Vec<String> {
        if !self.image.is_running() {
            return self.image.apexes().iter().map(|apex| apex.name.clone()).collect();
        }
        let names = self.entries("apex".as_ref()).into_iter().flat_map(OsString::into_string);
        names.filter(|name| !name.contains('@')).collect()
    }

    /// Of `init.rc`, `init.33rc` and `init.35rc`, init takes the newest that is not too new.
    fn apex(&mut self, apex: &str) {
        let is_preview =
            self.image.property("ro.build.version.codename").is_some_and(|it| it != "REL");
        let sdk = self.image.property("ro.build.version.sdk").and_then(|it| it.parse().ok());
        let sdk = sdk.filter(|_| !is_preview).unwrap_or(u32::MAX);
        let directory = Path::new("/apex").join(apex).join("etc");
        let mut newest = BTreeMap::<String, (u32, String)>::new();
        for name in self.entries(&directory).into_iter().flat_map(OsString::into_string) {
            let Some((base, version)) = name.strip_suffix("rc").and_then(|it| it.rsplit_once('.'))
            else {
                continue;
            };
            let version = if version.is_empty() { Some(0) } else { version.parse().ok() };
            if let Some(version) = version.filter(|&version| version <= sdk) {
                let best = newest.entry(base.into()).or_default();
                *best = best.clone().max((version, name));
            }
        }
        for (_, name) in newest.into_values() {
            self.file(&directory.join(name), Origin { apex: Some(apex), ..Origin::default() });
        }
    }

    /// Says whether it is there. What it imports is read after it, before any other file.
    fn file(&mut self, device_path: &Path, origin: Origin) -> bool {
        let file = self.image.path(device_path);
        if file.metadata().map_or_else(|error| is_absent(&error), |it| !it.is_file()) {
            return false;
        }
        if self.seen.contains(&file) || origin.depth > MAX_DEPTH {
            return true;
        }
        let script = text_file::read(&file).map(|bytes| Script::of_bytes(&file, &bytes));
        let script = script.map_err(|fault| self.scripts.unread.push(fault)).unwrap_or_default();
        if self.is_link(device_path) {
            let refusal = Some(Refusal::Linked);
            let refused =
                script.services.into_iter().map(|it| Service { refusal: refusal.clone(), ..it });
            self.scripts.refused.extend(refused);
            return true;
        }
        self.seen.insert(file);
        self.scripts.started.extend(script.started);
        self.scripts.directories.extend(script.directories);
        let is_vendors = self.is_vendors(device_path, origin);
        for service in script.services {
            let apex = origin.apex.map(String::from);
            self.add(Service { is_optional: origin.is_optional, apex, is_vendors, ..service });
        }
        for import in script.imports.iter().filter(|_| origin.apex.is_none()) {
            self.import(import, Origin { depth: origin.depth + 1, ..origin });
        }
        true
    }

    fn is_link(&self, device_path: &Path) -> bool {
        let directory = device_path.parent().and_then(|it| self.image.real_path(it));
        let unfollowed = directory.zip(device_path.file_name()).map(|(it, name)| it.join(name));
        unfollowed != self.image.real_path(device_path)
    }

    /// Before Android 13, init takes every APEX for the system's.
    fn is_vendors(&self, device_path: &Path, origin: Origin) -> bool {
        let apex = self.image.apexes().into_iter().find(|it| Some(it.name.as_str()) == origin.apex);
        let is_in_a_vendors_apex =
            apex.is_some_and(|it| matches!(it.partition, Some("vendor" | "odm")));
        is_in_a_vendors_apex && self.rules.release >= Release::V13
            || device_path.starts_with("/vendor")
            || device_path.starts_with("/odm")
    }

    fn import(&mut self, pattern: &str, origin: Origin) {
        let (paths, origin) = match imports::resolve(self.image, pattern) {
            Imported::Certainly(path) => (vec![path], origin),
            Imported::OneOf(paths) => (paths, Origin { is_optional: true, ..origin }),
        };
        for path in paths.iter().map(|path| Path::new("/").join(path)) {
            match self.image.path(&path).is_dir() {
                true => self.directory(&path, origin),
                false => _ = self.file(&path, origin),
            }
        }
    }

    fn add(&mut self, mut service: Service) {
        let Scripts { services, repeats, refused, .. } = &mut self.scripts;
        let place = self.places.get(&service.name).copied();
        // A file that may not be read at all keeps no other from the name.
        let holder = place.filter(|&place| !services[place].is_optional || service.is_override);
        let conflict = || self.rules.conflict(&service, &services[holder?]);
        service.refusal =
            service.refusal.clone().or_else(|| self.rules.refusal(&service)).or_else(conflict);
        match (&service.refusal, holder) {
            (Some(Refusal::NameTaken(_)), _) => {
                repeats.push(Service { refusal: None, ..service.clone() });
                refused.push(service);
            }
            (Some(_), _) => refused.push(service),
            (None, Some(place)) => services[place] = service,
            (None, None) => {
                self.places.insert(service.name.clone(), services.len());
                services.push(service);
            }
        }
    }
}
