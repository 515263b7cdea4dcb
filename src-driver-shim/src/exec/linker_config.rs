//! The file that tells the image's linker where to look. On a device, `linkerconfig` writes it.

use super::program::{Program, HOST_DIRECTORY};
use android_image::tools::{bionic_directories, LinkerConfig, Width};
use android_image::Image;
use binder_ipc::dialect::Partition;
use binder_ipc::Release;

/// The shim serves no other programs.
const WIDTH: Width = Width::Bits64;

pub fn text(image: &Image, program: &Program) -> String {
    let detected = android_image::detect(image, Partition::System);
    let release = detected.map_or(Release::V16, |it| it.protocol.dialect().release);
    let config = LinkerConfig::of(image, release);
    let section_of = |program: &str| config.section(image, program, WIDTH);
    let section = section_of(&program.real_path.to_string_lossy());
    // Bionic goes with the linker, and the copies in /system are links into its APEX.
    let mut system = Vec::from(bionic_directories(WIDTH));
    system.extend(section_of("/system/bin/any").directories());
    let has_libbinder = |directory: &String| image.path(directory).join("libbinder.so").is_file();
    let shared =
        section.shared_by_the_system().filter(|_| section.directories().iter().any(has_libbinder));

    let mut own = Vec::from_iter(program.host_directory.as_ref().map(|_| HOST_DIRECTORY.into()));
    let mut lines = Vec::new();
    for path in [&program.path, &program.real_path] {
        lines.push(format!("dir.guest = {}", path.parent().unwrap_or(path).display()));
    }
    lines.push("[guest]".into());
    if let Some(shared) = shared {
        // The libraries that it shares with the system need the system's own libbinder.
        let shared = Vec::from_iter(shared).join(":");
        lines.push("additional.namespaces = system".into());
        lines.push("namespace.default.links = system".into());
        lines.push(format!("namespace.default.link.system.shared_libs = {shared}"));
        lines.push(search_paths(image, "system", system));
        own.extend(section.directories());
    } else {
        // Each side stands in for what the other would have on a device: a dump may lack the VNDK,
        // and there is no namespace here for the vendor's libraries that the system loads.
        own.extend(bionic_directories(WIDTH));
        own.extend(section.directories());
        own.extend(system);
        own.extend(section_of("/vendor/bin/any").directories());
    }
    lines.push(search_paths(image, "default", own));
    lines.join("\n") + "\n"
}

fn search_paths(image: &Image, namespace: &str, directories: Vec<String>) -> String {
    let mut paths = Vec::new();
    for directory in directories {
        let is_there = directory == HOST_DIRECTORY || image.path(&directory).is_dir();
        if is_there && !paths.contains(&directory) {
            paths.push(directory);
        }
    }
    format!("namespace.{namespace}.search.paths = {}", paths.join(":"))
}
