//! The `ld.config.txt` by which an image's own linker runs one program on a host.
//!
//! It has the namespaces and the links that `loader` follows. A dump often lacks the VNDK, which is
//! large. The system's copies of its libraries then stand in, and a vendor's program may still ask
//! only for those that a VNDK has.

use super::config::LinkerConfig;
use super::namespace::{Names, Namespace, Section, Shared, Width, SYSTEM, UNREAD_VNDK};
use crate::Image;

/// Only such programs run on a host.
const WIDTH: Width = Width::Bits64;

impl LinkerConfig {
    /// The section for a program of the image, by its real path on the device.
    pub fn section_text(&self, image: &Image, program: &str) -> String {
        text(image, &self.section(image, program, WIDTH))
    }

    /// Whether the vendor's programs get the system's libbinder, for lack of the VNDK's and their own.
    pub fn lends_the_systems_libbinder(&self, image: &Image) -> bool {
        let section = self.section(image, "/vendor/bin/any", WIDTH);
        let links = section.namespaces.get(&section.own).into_iter().flat_map(|own| &own.links);
        let mut linked = links.filter_map(|(name, _)| section.namespaces.get(name));
        linked.any(|namespace| namespace.doubt == Some(UNREAD_VNDK))
            && !image.path("/vendor/lib64/libbinder.so").is_file()
    }

    /// The section for a program that is no part of the image. As one in /data/local/tmp does, it
    /// has both the system's libraries and the vendor's, after those in its own directory.
    pub fn unrestricted_section_text(&self, image: &Image, own_directory: &str) -> String {
        let mut section = Section::clone(&self.section(image, "/system/bin/any", WIDTH));
        let own = section.namespaces.entry(section.own.clone()).or_default();
        own.directories.insert(0, own_directory.into());
        own.directories.extend(["/odm/lib64", "/vendor/lib64"].map(String::from));
        text(image, &section)
    }
}

/// Android's libraries ask for some namespaces by these names.
fn name_in_file(section: &Section, name: &str) -> String {
    match name {
        _ if name == section.own => "default".into(),
        "vendor" => "sphal".into(),
        "vendor VNDK" => "vndk".into(),
        _ => name.trim_start_matches("/apex/").replace(|c: char| !c.is_ascii_alphanumeric(), "_"),
    }
}

fn text(image: &Image, section: &Section) -> String {
    let others = section.namespaces.keys().filter(|name| **name != section.own);
    let others = Vec::from_iter(others.map(|name| name_in_file(section, name)));
    let mut text = String::new();
    if !others.is_empty() {
        text += &format!("additional.namespaces = {}\n", others.join(","));
    }
    for (name, namespace) in &section.namespaces {
        let name = name_in_file(section, name);
        for (key, value) in settings(image, section, namespace) {
            text += &format!("namespace.{name}.{key} = {value}\n");
        }
    }
    text
}

fn settings(image: &Image, section: &Section, namespace: &Namespace) -> Vec<(String, String)> {
    let mut namespace = namespace.clone();
    if namespace.doubt == Some(UNREAD_VNDK) {
        namespace.directories.push("/system/lib64".into());
        namespace.link(SYSTEM, Shared::All);
    }
    let shared = namespace.directories.iter().flat_map(|it| links_to_shared_apex(image, it));
    namespace.link(SYSTEM, Shared::Only(shared.collect()));
    let mut settings = vec![("visible".into(), "true".into())];
    if !namespace.directories.is_empty() {
        settings.push(("search.paths".into(), namespace.directories.join(":")));
    }
    // The file has one link for each other namespace.
    let mut linked = Vec::new();
    for (other, _) in &namespace.links {
        let name = name_in_file(section, other);
        if linked.contains(&name) || !section.namespaces.contains_key(other) {
            continue;
        }
        settings.push(match shared_libraries(image, &namespace, other) {
            Some(names) if names.is_empty() => continue,
            Some(names) => (format!("link.{name}.shared_libs"), Vec::from_iter(names).join(":")),
            None => (format!("link.{name}.allow_all_shared_libs"), "true".into()),
        });
        linked.push(name);
    }
    if !linked.is_empty() {
        settings.push(("links".into(), linked.join(",")));
    }
    settings
}

/// Google's APEXes have links in place of their common libraries, into a directory that apexd
/// fills at boot. The system's copies stand in for those too.
fn links_to_shared_apex(image: &Image, directory: &str) -> Vec<String> {
    let is_such_a_link = |name: &String| {
        let target = image.real_path(format!("{directory}/{name}"));
        target.is_some_and(|it| it.starts_with("/apex/sharedlibs"))
    };
    let names = directory.starts_with("/apex/").then(|| image.names_in(directory));
    names.into_iter().flatten().filter(is_such_a_link).collect()
}

/// None stands for all.
fn shared_libraries(image: &Image, namespace: &Namespace, other: &str) -> Option<Names> {
    let mut all = Names::new();
    for (_, shared) in namespace.links.iter().filter(|(name, _)| name == other) {
        match shared {
            Shared::All => return None,
            Shared::Only(names) | Shared::Assumed(names) => all.extend(names.iter().cloned()),
            Shared::Like(may_be) => {
                all.extend(image.names_in("/system/lib64").into_iter().filter(|it| may_be(it)))
            }
        }
    }
    Some(all)
}
