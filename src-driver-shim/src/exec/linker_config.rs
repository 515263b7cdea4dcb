//! The file that tells the image's linker where to look. On a device, `linkerconfig` writes it.

use super::program::{Program, HOST_DIRECTORY};
use android_image::tools::{LinkerConfig, Width};
use android_image::Image;
use binder_ipc::dialect::Partition;
use binder_ipc::Release;

/// The shim serves no other programs.
const WIDTH: Width = Width::Bits64;

pub fn text(image: &Image, program: &Program) -> String {
    let detected = android_image::detect(image, Partition::System);
    let release = detected.map_or(Release::V16, |it| it.protocol.dialect().release);
    let config = LinkerConfig::of(image, release);
    let search = config.search(&program.real_path.to_string_lossy(), WIDTH);
    let system = config.system_directories(WIDTH);
    let has_libbinder = |directory: &String| image.path(directory).join("libbinder.so").is_file();
    let is_kept_apart = !search.sees_system && search.directories.iter().any(has_libbinder);

    let mut own = Vec::from_iter(program.host_directory.as_ref().map(|_| HOST_DIRECTORY.into()));
    own.extend(search.directories);
    let mut lines = Vec::new();
    for path in [&program.path, &program.real_path] {
        lines.push(format!("dir.guest = {}", path.parent().unwrap_or(path).display()));
    }
    lines.push("[guest]".into());
    if is_kept_apart {
        // The libraries that it shares with the system need the system's own libbinder.
        let shared = Vec::from_iter(config.shared).join(":");
        lines.push("additional.namespaces = system".into());
        lines.push("namespace.default.links = system".into());
        lines.push(format!("namespace.default.link.system.shared_libs = {shared}"));
        lines.push(search_paths(image, "system", system));
    } else {
        // Each side stands in for what the other would have on a device: a dump may lack the VNDK,
        // and there is no namespace here for the vendor's libraries that the system loads.
        own.extend(system);
        own.extend(config.vendor_directories(WIDTH));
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
