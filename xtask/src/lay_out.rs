//! Copies an image's native files to where they are on the device, with each APEX under `apex/NAME`.
//!
//! Every link that it makes is relative and stays inside the copy, so a script may follow it.

use crate::target::open_image;
use android_image::{is_recovery, Contents, Image};
use anyhow::Result;
use std::fs;
use std::path::{Component, Path, PathBuf};

/// Prints the image's SDK level, and whether it is a recovery.
pub fn run(source: &Path, directory: &Path) -> Result<()> {
    let image = open_image(source)?;
    fs::create_dir_all(directory)?;
    copy_all(&image, directory)?;
    let sdk = image.property("ro.build.version.sdk").and_then(|it| it.parse::<u32>().ok());
    println!("{} {}", sdk.unwrap_or(0), is_recovery(&image));
    Ok(())
}

fn copy_all(image: &Image, directory: &Path) -> Result<()> {
    let mut done = Vec::new();
    for (name, place) in image.partitions() {
        let Some(place) = place else { continue };
        let holder = done
            .iter()
            .find_map(|(name, outer)| Some(Path::new(name).join(place.strip_prefix(outer).ok()?)));
        match holder {
            Some(inside) => std::os::unix::fs::symlink(inside, directory.join(name))?,
            None => copy(&place, Path::new(name), directory)?,
        }
        done.push((name, place));
    }
    for apex in image.apexes() {
        let path = Path::new("apex").join(&apex.name);
        if image.path(&path).is_dir() {
            copy(&image.path(&path), &path, directory)?;
        }
    }
    // The root directory is around /system, or in a build's product directory, beside it.
    let around =
        image.path("system").parent().filter(|it| it.starts_with(image.root())).map(PathBuf::from);
    for root in [Some(image.path("root")), around].into_iter().flatten() {
        for entry in root.read_dir().into_iter().flatten() {
            let entry = entry?;
            let name = PathBuf::from(entry.file_name());
            let is_image = name.to_string_lossy().contains(".img");
            let is_new = directory.join(&name).symlink_metadata().is_err();
            if !entry.file_type()?.is_dir() && !is_image && is_new {
                copy(&entry.path(), &name, directory)?;
            }
        }
    }
    Ok(())
}

/// `path` is where `source` is on the device.
fn copy(source: &Path, path: &Path, directory: &Path) -> Result<()> {
    let kind = source.symlink_metadata()?.file_type();
    let target = directory.join(path);
    if kind.is_symlink() {
        std::os::unix::fs::symlink(relative_link(path, &source.read_link()?), target)?;
    } else if kind.is_dir() && Contents::Programs.enters(path) {
        fs::create_dir_all(target)?;
        for entry in source.read_dir()? {
            let entry = entry?;
            copy(&entry.path(), &path.join(entry.file_name()), directory)?;
        }
    } else if kind.is_file() && Contents::Programs.keeps(path) && !is_packed_apex(path) {
        std::io::copy(&mut fs::File::open(source)?, &mut fs::File::create_new(target)?)?;
    }
    Ok(())
}

fn is_packed_apex(path: &Path) -> bool {
    path.parent().is_some_and(|parent| parent.ends_with("apex"))
}

/// The way from a link's directory up to the root, and down to where it leads.
fn relative_link(link: &Path, target: &Path) -> PathBuf {
    let directory = link.parent().unwrap_or(Path::new(""));
    let mut destination = PathBuf::new();
    for component in directory.join(target).components() {
        match component {
            Component::Normal(name) => destination.push(name),
            Component::ParentDir => _ = destination.pop(),
            _ => {}
        }
    }
    let up = directory.iter().map(|_| Path::new(".."));
    PathBuf::from_iter([Path::new(".")].into_iter().chain(up)).join(destination)
}
