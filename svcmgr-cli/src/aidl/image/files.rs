//! The files of an image that may have a proxy.

use android_image::tools::PARTITIONS;
use android_image::Image;
use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

const JAVA: [&str; 2] = ["framework", "javalib"];
const NATIVE: [&str; 3] = ["lib64", "bin", "lib"];
/// As far as `lib64/vndk-29/hw`.
const MAX_DEPTH: usize = 2;
/// Directories count too.
const MAX_FILES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Jar,
    Native,
    /// Its code is not read, but it may be the only copy.
    Native32,
}

#[derive(Debug)]
pub struct File {
    pub kind: Kind,
    pub on_device: PathBuf,
    pub place: PathBuf,
}

/// What could not be read, and why.
pub type Unread = (PathBuf, String);

#[derive(Debug, Default)]
pub struct Files {
    pub all: Vec<File>,
    pub unread: Vec<Unread>,
    /// Several paths may lead to one file or directory.
    seen: HashSet<(u64, u64)>,
}

impl Files {
    pub fn of(image: &Image) -> Files {
        let mut apexes = image.names_in("apex");
        apexes.extend(image.apexes().iter().map(|apex| apex.name.clone()));
        // A running system has each under its name, and again with its version.
        apexes.retain(|name| !name.contains('@'));
        let apexes = apexes.iter().map(|name| format!("apex/{name}"));
        let mut files = Files::default();
        for top in PARTITIONS.map(String::from).into_iter().chain(apexes) {
            for directory in JAVA.into_iter().chain(NATIVE) {
                let kind = match directory {
                    "lib" => Kind::Native32,
                    _ if JAVA.contains(&directory) => Kind::Jar,
                    _ => Kind::Native,
                };
                files.add(image, format!("/{top}/{directory}").into(), kind, 0);
            }
        }
        let unread_apexes = image.unread_apexes().into_iter();
        files.unread.extend(unread_apexes.map(|it| (it.fault.file, "it was not unpacked".into())));
        files
    }

    fn add(&mut self, image: &Image, on_device: PathBuf, kind: Kind, depth: usize) {
        let place = image.path(&on_device);
        let metadata = match place.metadata() {
            Ok(metadata) => metadata,
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                return self.unread.push((on_device, error.to_string()))
            }
            Err(_) => return,
        };
        if self.seen.len() > MAX_FILES || !self.seen.insert((metadata.dev(), metadata.ino())) {
            return;
        }
        if self.seen.len() > MAX_FILES {
            let why = format!("the search ends there, after {MAX_FILES} files");
            return self.unread.insert(0, (on_device, why));
        }
        let is_jar = on_device.extension().is_some_and(|ending| ending == "jar");
        if metadata.is_file() && is_jar == (kind == Kind::Jar) {
            self.all.push(File { kind, on_device, place });
        } else if metadata.is_dir() && depth <= MAX_DEPTH {
            match image.read_directory(&on_device) {
                Ok(mut names) => {
                    names.sort();
                    for name in names {
                        self.add(image, on_device.join(name), kind, depth + 1);
                    }
                }
                Err(error) => self.unread.push((on_device, error.to_string())),
            }
        }
    }
}
