//! `ld.config.txt`, which an image has up to Android 10, and in a recovery.

use super::namespace::{bionic_directories, Names, Namespace, Section, Shared, Width};
use std::collections::HashMap;
use std::path::Path;

/// Far more than any release has, of namespaces and of one namespace's directories and links.
const MOST: usize = 256;

#[derive(Debug, Default)]
pub struct ConfigFile {
    /// Each directory of programs, and the name of its section.
    directories: Vec<(String, String)>,
    sections: HashMap<String, HashMap<String, String>>,
}

impl ConfigFile {
    pub fn parse(text: &str) -> ConfigFile {
        let mut file = ConfigFile::default();
        let mut section = None;
        for line in text.lines().map(|line| line.split('#').next().unwrap_or_default().trim()) {
            if let Some(name) = line.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
                section = Some(name);
            }
            let Some((key, value)) = line.split_once('=') else { continue };
            let (key, is_added) = key.strip_suffix('+').map_or((key, false), |key| (key, true));
            let (key, value) = (key.trim(), value.trim());
            let Some(section) = section else {
                let name = key.strip_prefix("dir.");
                file.directories.extend(name.map(|name| (value.into(), name.into())));
                continue;
            };
            let properties = file.sections.entry(section.into()).or_default();
            let known = properties.entry(key.into()).or_default();
            if !is_added {
                known.clear();
            }
            known.extend([":", value]);
        }
        file
    }

    pub fn section_for(&self, program: &str) -> Option<&str> {
        let holds_it =
            |(directory, _): &&(String, String)| Path::new(program).starts_with(directory);
        self.directories.iter().find(holds_it).map(|(_, name)| name.as_str())
    }

    pub fn section(&self, name: &str, width: Width, vndk_version: Option<&str>) -> Section {
        let list = |key: String| {
            let value =
                self.sections.get(name).and_then(|it| it.get(&key)).map_or("", String::as_str);
            value.split([':', ',']).map(str::trim).filter(|it| !it.is_empty())
        };
        let suffix = vndk_version.map(|it| format!("-{it}")).unwrap_or_default();
        let paths = |key| {
            let expand =
                |path: &str| path.replace("${LIB}", width.lib()).replace("${VNDK_VER}", &suffix);
            Vec::from_iter(list(key).take(MOST).map(expand))
        };
        let mut section = Section { own: "default".into(), ..Section::default() };
        for own in ["default"].into_iter().chain(list("additional.namespaces".into()).take(MOST)) {
            let key = |property: &str| format!("namespace.{own}.{property}");
            let is_true = |property: &str| list(key(property)).eq(["true"]);
            let mut namespace =
                Namespace { directories: paths(key("search.paths")), ..Namespace::default() };
            if namespace.directories.contains(&format!("/system/{}", width.lib())) {
                namespace.directories.extend(bionic_directories(width));
            }
            if is_true("isolated") {
                namespace.permitted = paths(key("permitted.paths"));
            }
            for other in list(key("links")).take(MOST) {
                let names = list(key(&format!("link.{other}.shared_libs"))).map(String::from);
                match is_true(&format!("link.{other}.allow_all_shared_libs")) {
                    true => namespace.link(other, Shared::All),
                    false => namespace.link(other, Shared::Only(Names::from_iter(names))),
                }
            }
            section.namespaces.insert(own.into(), namespace);
        }
        section
    }
}
