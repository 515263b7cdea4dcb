//! Which namespaces a program starts with.

use super::config_file::ConfigFile;
use super::generated::{Generator, Separation};
use super::namespace::{Section, Width, UNREAD_APEX, UNREAD_VNDK};
use super::vndk::absent_vndk;
use crate::tools::is_in_vendor;
use crate::{is_recovery, read_text, Image};
use binder_ipc::dialect::Partition;
use binder_ipc::Release;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

#[derive(Debug)]
pub struct LinkerConfig {
    release: Release,
    separation: Separation,
    file: Option<ConfigFile>,
    has_unread_apexes: bool,
    lacks_its_vndk: bool,
    sections: RefCell<HashMap<(String, Width), Rc<Section>>>,
}

fn read_file(image: &Image, candidates: &[String]) -> Option<ConfigFile> {
    let text = candidates.iter().find_map(|file| read_text(&image.path(file)).ok())?;
    Some(ConfigFile::parse(&text))
}

fn apex_of(program: &str) -> Option<&str> {
    program.strip_prefix("/apex/")?.split('/').next()
}

impl LinkerConfig {
    pub fn of(image: &Image) -> LinkerConfig {
        let detected = crate::detect(image, Partition::System);
        LinkerConfig::as_of(
            image,
            detected.map_or(Release::V16, |it| it.protocol.dialect().release),
        )
    }

    pub(super) fn as_of(image: &Image, release: Release) -> LinkerConfig {
        let separation = Separation::of(image, release);
        let light = (separation == Separation::Light).then(|| "vndk_lite".into());
        let variants = light.into_iter().chain(image.property("ro.vndk.version"));
        let names =
            variants.map(|it| format!("ld.config.{it}.txt")).chain(["ld.config.txt".into()]);
        let files = Vec::from_iter(names.map(|name| format!("system/etc/{name}")));
        let has_a_file = release <= Release::V10 || is_recovery(image);
        let has_runtime_apex = image.path("apex/com.android.runtime").is_dir();
        LinkerConfig {
            release,
            separation,
            file: has_a_file.then(|| read_file(image, &files)).flatten(),
            has_unread_apexes: !image.unread_apexes().is_empty() || !has_runtime_apex,
            lacks_its_vndk: absent_vndk(image, release).is_some(),
            sections: RefCell::default(),
        }
    }

    /// `program` is its real path on the device.
    pub(super) fn section(&self, image: &Image, program: &str, width: Width) -> Rc<Section> {
        let directory = program.rsplit_once('/').map_or("", |(directory, _)| directory);
        let make = || {
            let stated = self.stated_section(image, program, width);
            Rc::new(stated.unwrap_or_else(|| self.generated_section(image, program, width)))
        };
        self.sections.borrow_mut().entry((directory.into(), width)).or_insert_with(make).clone()
    }

    fn stated_section(&self, image: &Image, program: &str, width: Width) -> Option<Section> {
        let systems = self.file.as_ref()?;
        let apexes = apex_of(program)
            .and_then(|it| read_file(image, &[format!("apex/{it}/etc/ld.config.txt")]));
        let file = apexes.as_ref().unwrap_or(systems);
        let version = image.property("ro.vndk.version");
        let mut section = file.section(file.section_for(program)?, width, version.as_deref());
        for (name, namespace) in &mut section.namespaces {
            let is_empty = namespace.directories.iter().all(|it| image.names_in(it).is_empty());
            let is_of_an_apex = namespace.directories.iter().any(|it| it.starts_with("/apex/"));
            if is_empty && is_of_an_apex && self.has_unread_apexes {
                namespace.doubt = Some(UNREAD_APEX);
            } else if is_empty && name == "vndk" && !self.lacks_its_vndk {
                namespace.doubt = Some(UNREAD_VNDK);
            }
        }
        Some(section)
    }

    fn generated_section(&self, image: &Image, program: &str, width: Width) -> Section {
        let LinkerConfig { release, separation, has_unread_apexes, lacks_its_vndk, .. } = *self;
        let generator =
            Generator { image, release, separation, width, has_unread_apexes, lacks_its_vndk };
        let own = match apex_of(program) {
            Some(apex) => format!("/apex/{apex}"),
            None => separation.owner(partition_of(program)).name().into(),
        };
        Section { namespaces: generator.namespaces(&own), own }
    }
}

/// The directory in which a program's own libraries belong.
pub fn home_of(program: &str, width: Width) -> String {
    match apex_of(program) {
        Some(apex) => format!("/apex/{apex}/{}", width.lib()),
        None => format!("/{}/{}", partition_of(program), width.lib()),
    }
}

fn partition_of(program: &str) -> &'static str {
    if is_in_vendor(program) {
        "vendor"
    } else if program.starts_with("/product/") || program.starts_with("/system/product/") {
        "product"
    } else {
        "system"
    }
}
