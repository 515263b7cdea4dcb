//! All of an image's rc files, in the order in which init reads them.

use super::script::{Script, Service};
use crate::text_file::is_absent;
use crate::{read_text, FileError, Image};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

const PARTITIONS: [&str; 5] = ["system", "system_ext", "vendor", "odm", "product"];
const MAIN_FILES: [&str; 2] = ["init.rc", "system/etc/init/hw/init.rc"];

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Scripts {
    /// Without those that are overridden, or that init ignores as repeats.
    pub services: Vec<Service>,
    /// Each service that init ignores, since an earlier one has its name.
    pub repeats: Vec<Service>,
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
#[derive(Clone, Copy)]
enum Origin<'a> {
    Always,
    /// Read only if a file that is chosen by a property imports it.
    Optional,
    Apex(&'a str),
}

struct Reader<'a> {
    image: &'a Image,
    scripts: Scripts,
    seen: HashSet<PathBuf>,
    imports: Vec<String>,
    /// For each name, the place in `services` of the first that has it.
    places: HashMap<String, usize>,
}

impl Scripts {
    pub fn of(image: &Image) -> Scripts {
        let mut reader = Reader {
            image,
            scripts: Scripts::default(),
            seen: HashSet::new(),
            imports: Vec::new(),
            places: HashMap::new(),
        };
        for file in MAIN_FILES {
            reader.file(file.as_ref(), Origin::Always);
        }
        for partition in PARTITIONS {
            reader.directory(&Path::new(partition).join("etc/init"), Origin::Always);
        }
        for partition in PARTITIONS {
            reader.directory(&Path::new(partition).join("etc/init/hw"), Origin::Optional);
        }
        while let Some(import) = reader.imports.pop() {
            match image.path(&import).is_dir() {
                true => reader.directory(import.as_ref(), Origin::Optional),
                false => reader.file(import.as_ref(), Origin::Optional),
            }
        }
        for apex in reader.apex_names() {
            reader.apex(&apex);
        }
        reader.scripts
    }
}

impl Reader<'_> {
    fn entries(&mut self, directory: &Path) -> Vec<OsString> {
        let place = self.image.path(directory);
        match place.read_dir() {
            Ok(entries) => {
                let mut names = Vec::from_iter(entries.flatten().map(|entry| entry.file_name()));
                names.sort();
                return names;
            }
            Err(error) if is_absent(&error) => {}
            Err(error) => self.scripts.unread.push(FileError::unread(&place, error)),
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
        let directory = Path::new("apex").join(apex).join("etc");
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
            self.file(&directory.join(name), Origin::Apex(apex));
        }
    }

    fn file(&mut self, device_path: &Path, origin: Origin) {
        let file = self.image.path(device_path);
        let is_no_file = file.metadata().map_or_else(|error| is_absent(&error), |it| !it.is_file());
        if is_no_file || !self.seen.insert(file.clone()) {
            return;
        }
        let script = match read_text(&file) {
            Ok(text) => Script::parse(&file, &text),
            Err(fault) => return self.scripts.unread.push(fault),
        };
        self.imports.extend(script.imports);
        self.scripts.started.extend(script.started);
        self.scripts.directories.extend(script.directories);
        for mut service in script.services {
            match origin {
                Origin::Always => {}
                Origin::Optional => service.is_optional = true,
                Origin::Apex(apex) => service.apex = Some(apex.into()),
            }
            self.add(service);
        }
    }

    fn add(&mut self, service: Service) {
        let services = &mut self.scripts.services;
        let earlier = self.places.get(&service.name).map(|&place| (place, &services[place]));
        match earlier {
            Some((place, old))
                if service.is_override && (service.apex.is_none() || old.is_updatable) =>
            {
                services[place] = service
            }
            // Of two optional files, a device may well import only one.
            Some((_, old)) if !old.is_optional && !service.is_optional => {
                self.scripts.repeats.push(service)
            }
            _ => {
                self.places.entry(service.name.clone()).or_insert(services.len());
                services.push(service);
            }
        }
    }
}
