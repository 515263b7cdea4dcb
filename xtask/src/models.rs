//! What our models of init and the linker say of an image, for the scripts that compare them with
//! the image's own programs.

use android_image::init::{Refusal, Scripts, Service};
use android_image::tools::{Linker, Linking, PropertyArea};
use android_image::{detect, Contents, Image, Recipe};
use anyhow::{Context, Result};
use binder_ipc::dialect::Partition;
use binder_ipc::Release;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs;
use std::path::Path;

/// Each of `properties` is `NAME=VALUE`.
pub fn open(image: &Path, properties: &[OsString]) -> Result<Image> {
    let property = |text: &OsString| {
        let (name, value) = text.to_str()?.split_once('=')?;
        Some((name.into(), value.into()))
    };
    let properties = properties.iter().map(property).collect::<Option<_>>();
    let properties = properties.context("a property is written NAME=VALUE")?;
    let recipe = Recipe { images: vec![image.into()], properties, ..Recipe::default() };
    Ok(recipe.open(Contents::Programs)?)
}

fn release_of(image: &Image) -> Result<Release> {
    let detected =
        detect(image, Partition::System).context("the image does not show its release")?;
    Ok(detected.protocol.dialect().release)
}

/// A line for each service: what becomes of it, its name, and its file's name.
pub fn print_services(image: &Image) -> Result<()> {
    let Scripts { services, refused, .. } = Scripts::as_of(image, release_of(image)?);
    for service in services.iter().chain(&refused).filter(|it| it.apex.is_none()) {
        let fate = match service.refusal {
            _ if service.is_optional => "unknown",
            None => "kept",
            Some(Refusal::NameTaken(_) | Refusal::AcrossTreble(_)) => "outranked",
            Some(_) => "refused",
        };
        let file = service.file.file_name().unwrap_or_default().to_string_lossy();
        println!("{fate} {} {file}", service.name);
    }
    Ok(())
}

/// A line for each program of a service: whether it links, its path, and why not.
pub fn print_links(image: &Image) -> Result<()> {
    let release = release_of(image)?;
    let Scripts { services, refused, .. } = Scripts::as_of(image, release);
    let linker = Linker::new(image, release);
    let real_path = |service: &Service| image.real_path(&service.program);
    for program in BTreeSet::from_iter(services.iter().chain(&refused).filter_map(real_path)) {
        let program = program.to_string_lossy();
        match linker.link(image, &program) {
            Linking::Links => println!("links {program}"),
            Linking::Fails(fault) => println!("fails {program} {fault:?}"),
            Linking::Unread(why) | Linking::Unknown(why) => println!("unknown {program} {why}"),
        }
    }
    Ok(())
}

/// Adds to a laid-out copy what init and apexd would have: the properties, and the list of APEXes.
/// A stub stands for each APEX's own file, and shows which partition it is from.
pub fn add_boot_files(image: &Image, copy: &Path, properties: &[OsString]) -> Result<()> {
    let write = |path: &str, bytes: &[u8]| {
        let file = copy.join(path);
        fs::create_dir_all(file.parent().unwrap_or(copy))?;
        fs::write(file, bytes)
    };
    let mut list = String::from("<apex-info-list>\n");
    for apex in image.apexes() {
        let name = &apex.name;
        let file = format!("{}/apex/{name}.apex", apex.partition.unwrap_or("system"));
        write(&file, b"")?;
        list += &format!(
            "<apex-info moduleName=\"{name}\" modulePath=\"/{file}\" preinstalledModulePath=\"/{file}\" \
             versionCode=\"1\" versionName=\"\" isFactory=\"true\" isActive=\"true\" provideSharedApexLibs=\"false\"/>\n"
        );
    }
    write("apex/apex-info-list.xml", (list + "</apex-info-list>\n").as_bytes())?;
    for unread in image.unread_apexes() {
        let name = unread.fault.file.file_name().unwrap_or_default().to_string_lossy();
        write(&format!("{}/apex/{name}", unread.partition.unwrap_or("system")), b"")?;
    }
    let mut all = BTreeMap::from_iter(image.properties());
    let given = properties.iter().filter_map(|text| text.to_str()?.split_once('='));
    all.extend(given.map(|(name, value)| (name.into(), value.into())));
    Ok(write("dev/__properties__", PropertyArea::of(&all).bytes())?)
}
