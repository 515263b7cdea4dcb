//! The system properties, in a file that programs map and wait on.

use crate::sys::SharedMemory;
use android_image::tools::{AreaStep, PropertyArea, PropertyRefusal, PROPERTY_AREA_SIZE};
use android_image::vintf::Sku;
use android_image::Image;
use anyhow::Result;
use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// What init and the daemons that it starts would have set.
const AFTER_BOOT: [(&str, &str); 6] = [
    ("servicemanager.ready", "true"),
    ("hwservicemanager.ready", "true"),
    ("apexd.status", "ready"),
    ("apex.all.ready", "true"),
    ("ro.property_service.version", "2"),
    // There is no ashmem.
    ("sys.use_memfd", "true"),
];

/// Reads the value of `--property`.
pub fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("a property is written NAME=VALUE")?;
    PropertyArea::check(name, value).map_err(|refusal| refusal.to_string())?;
    Ok((name.into(), value.into()))
}

/// From Android 10 the files have these only under each partition's name.
fn derive_as_init_does(all: &mut BTreeMap<String, String>) {
    const PARTITIONS: [&str; 5] = ["product", "odm", "vendor", "system_ext", "system"];
    let mut derive = |name: String, source: &dyn Fn(&str) -> String| {
        if let Some(value) = PARTITIONS.iter().find_map(|it| all.get(&source(it))).cloned() {
            all.entry(name).or_insert(value);
        }
    };
    for part in ["brand", "device", "manufacturer", "model", "name"] {
        derive(format!("ro.product.{part}"), &|it| format!("ro.product.{it}.{part}"));
    }
    derive("ro.build.fingerprint".into(), &|it| format!("ro.{it}.build.fingerprint"));
}

#[derive(Debug)]
pub struct Properties {
    /// Our own copy, so that nothing that a program does to the file can mislead us.
    area: PropertyArea,
    shared: SharedMemory,
}

impl Properties {
    /// The image's, and then those that are `given`.
    pub fn at_boot(image: &Image, given: &[(String, String)]) -> PropertyArea {
        let mut all = BTreeMap::from_iter(image.properties());
        all.extend(AFTER_BOOT.map(|(name, value)| (name.into(), value.into())));
        for name in [Sku::Vendor, Sku::Odm].map(Sku::property) {
            all.extend(image.property(name).map(|value| (name.into(), value)));
        }
        all.extend(given.iter().cloned());
        derive_as_init_does(&mut all);
        PropertyArea::of(&all)
    }

    pub fn share(area: PropertyArea, path: &Path) -> Result<Properties> {
        // Bionic refuses a file that others could write to.
        let file =
            File::options().read(true).write(true).create_new(true).mode(0o444).open(path)?;
        file.set_len(PROPERTY_AREA_SIZE as u64)?;
        let mut shared = SharedMemory::new(file.as_fd(), PROPERTY_AREA_SIZE)?;
        shared.write(0, area.bytes());
        Ok(Properties { area, shared })
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result<(), PropertyRefusal> {
        for step in self.area.set(name, value)? {
            match step {
                AreaStep::Write(place, bytes) => self.shared.write(place, &bytes),
                AreaStep::Publish(place, word) => self.shared.publish(place, word),
            }
        }
        Ok(())
    }
}
