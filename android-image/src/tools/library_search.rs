//! Where a program's linker looks. On a device, `linkerconfig` decides this at each boot.

use super::programs::is_in_vendor;
use crate::{read_text, Apex, Image};
use binder_ipc::Release;
use std::collections::BTreeSet;

/// The system's libraries that a vendor may always use, in any release. An image may name more.
const LLNDK: &str = "libEGL libGLESv1_CM libGLESv2 libGLESv3 libRS libandroid_net libapexsupport \
    libbinder_ndk libc libcgrouprc libcom.android.tethering.connectivity_native libdl libdl_android \
    libft2 liblog libm libmediandk libnativewindow libneuralnetworks libselinux libsync \
    libvendorsupport libvndksupport libvulkan ld-android";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Bits32,
    Bits64,
}

impl Width {
    /// The name of the directories that hold its libraries.
    pub fn lib(self) -> &'static str {
        match self {
            Width::Bits32 => "lib",
            Width::Bits64 => "lib64",
        }
    }
}

/// Where one program's linker looks.
#[derive(Debug)]
pub struct Search {
    pub width: Width,
    /// In order.
    pub directories: Vec<String>,
    /// The one among them in which the program's own libraries belong.
    pub home: String,
    pub is_vendors: bool,
    /// If not, all that it has of the system's libraries is [`LinkerConfig::shared`].
    pub sees_system: bool,
}

#[derive(Debug)]
pub struct LinkerConfig {
    /// The system's libraries that a vendor's program may use. They link in the system's namespace.
    pub shared: BTreeSet<String>,
    vndk_version: Option<String>,
    /// Before Android 9, and with the light VNDK, the vendor's programs see all of /system.
    vendor_sees_system: bool,
    /// Each APEX's name, and whether it is the vendor's.
    apexes: Vec<(String, bool)>,
}

impl LinkerConfig {
    pub fn of(image: &Image, release: Release) -> LinkerConfig {
        let vndk_version = image.property("ro.vndk.version");
        let is_light = image.property("ro.vndk.lite").is_some_and(|it| it == "true");
        let lacks_its_vndk = vndk_version.is_none() && release < Release::V14;
        let side =
            |apex: &Apex| (apex.name.clone(), matches!(apex.partition, Some("vendor" | "odm")));
        LinkerConfig {
            shared: shared_libraries(image, vndk_version.as_deref()),
            vndk_version,
            vendor_sees_system: release < Release::V9 || is_light || lacks_its_vndk,
            apexes: image.apexes().into_iter().map(side).collect(),
        }
    }

    /// `program` is its real path on the device.
    pub fn search(&self, program: &str, width: Width) -> Search {
        let lib = width.lib();
        let is_in = |directory: &str| program.starts_with(&format!("/{directory}/"));
        let own_apex = self.apexes.iter().find(|(name, _)| is_in(&format!("apex/{name}")));
        let is_vendors = own_apex.map_or(is_in_vendor(program), |&(_, is_vendors)| is_vendors);
        let is_products = is_in("product") || is_in("system/product");
        let sees_system = !is_vendors || self.vendor_sees_system;
        let home = match own_apex {
            Some((name, _)) => format!("/apex/{name}/{lib}"),
            None if is_vendors => format!("/vendor/{lib}"),
            None if is_products => format!("/product/{lib}"),
            None => format!("/system/{lib}"),
        };
        let mut directories = Vec::new();
        if own_apex.is_some() || is_products {
            directories.push(home.clone());
        }
        if is_vendors {
            directories.extend(self.vendor_directories(width));
        }
        if sees_system {
            directories.extend(self.system_directories(width));
        }
        if is_products {
            directories.extend(self.vndk_directories(width));
        }
        Search { width, directories, home, is_vendors, sees_system }
    }

    pub fn system_directories(&self, width: Width) -> Vec<String> {
        let lib = width.lib();
        // Bionic goes with the linker, and the copies in /system are links into its APEX.
        let mut directories = vec![
            format!("/apex/com.android.runtime/{lib}/bionic"),
            format!("/system/{lib}/bootstrap"),
        ];
        directories.extend(["system", "system_ext", "product"].map(|it| format!("/{it}/{lib}")));
        directories.extend(self.apex_directories(false, width));
        directories
    }

    pub fn vendor_directories(&self, width: Width) -> Vec<String> {
        let mut directories = Vec::new();
        for partition in ["odm", "vendor"] {
            let below = ["", "/hw", "/egl", "/vndk", "/vndk-sp"];
            directories.extend(below.map(|it| format!("/{partition}/{}{it}", width.lib())));
        }
        directories.extend(self.vndk_directories(width));
        directories.extend(self.apex_directories(true, width));
        directories
    }

    /// There are none if the image names no VNDK.
    pub fn vndk_directories(&self, width: Width) -> Vec<String> {
        let Some(version) = &self.vndk_version else { return Vec::new() };
        let lib = width.lib();
        vec![
            format!("/apex/com.android.vndk.v{version}/{lib}"),
            format!("/system/{lib}/vndk-{version}"),
            format!("/system/{lib}/vndk-sp-{version}"),
        ]
    }

    /// Which of its libraries an APEX offers to its side is not looked at.
    fn apex_directories(&self, of_vendor: bool, width: Width) -> Vec<String> {
        let apexes = self.apexes.iter().filter(|(_, is_vendors)| *is_vendors == of_vendor);
        let names = apexes.map(|(name, _)| name).filter(|it| !it.starts_with("com.android.vndk"));
        names.map(|name| format!("/apex/{name}/{}", width.lib())).collect()
    }
}

fn shared_libraries(image: &Image, vndk_version: Option<&str>) -> BTreeSet<String> {
    let mut shared = BTreeSet::from_iter(LLNDK.split_whitespace().map(|it| format!("{it}.so")));
    for list in ["llndk", "sanitizer", "vndkcorevariant"] {
        let plain = format!("system/etc/{list}.libraries.txt");
        let versioned = vndk_version.map(|it| format!("system/etc/{list}.libraries.{it}.txt"));
        for text in versioned.into_iter().chain([plain]).flat_map(|it| read_text(&image.path(it))) {
            shared.extend(text.split_whitespace().map(String::from));
        }
    }
    shared
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(release: Release, properties: &[(&str, &str)], program: &str) -> Search {
        let root = tempfile::tempdir().unwrap();
        let image = Image::at(root.path());
        let image =
            properties.iter().fold(image, |image, (name, value)| image.assuming(name, value));
        LinkerConfig::of(&image, release).search(program, Width::Bits64)
    }

    #[test]
    fn a_vendors_program_sees_the_system_only_without_a_whole_vndk() {
        const VNDK: (&str, &str) = ("ro.vndk.version", "30");
        for (release, properties, sees_system) in [
            (Release::V8, &[VNDK][..], true),
            (Release::V11, &[VNDK], false),
            (Release::V11, &[VNDK, ("ro.vndk.lite", "true")], true),
            (Release::V11, &[], true),
            (Release::V15, &[], false),
        ] {
            let search = search(release, properties, "/vendor/bin/hal");
            let has_system = search.directories.iter().any(|it| it == "/system/lib64");
            assert_eq!(
                [search.sees_system, has_system],
                [sees_system; 2],
                "{release} {properties:?}"
            );
        }
    }

    #[test]
    fn the_odm_comes_before_the_vendor_and_the_vndk_after_both() {
        let search = search(Release::V11, &[("ro.vndk.version", "30")], "/vendor/bin/hal");
        let order = ["/odm/lib64", "/vendor/lib64", "/apex/com.android.vndk.v30/lib64"];
        let places =
            order.map(|wanted| search.directories.iter().position(|it| it == wanted).unwrap());
        assert!(places.is_sorted(), "{search:?}");
        assert_eq!(search.home, "/vendor/lib64");
    }
}
