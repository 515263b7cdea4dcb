//! The VNDK: the system's libraries, kept at the version that a vendor's programs were built for.

use super::namespace::{Names, Shared, Width};
use crate::vintf::{Entries, Matrix, Side};
use crate::{read_text, Image, UnreadApex};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::Release;

/// The system's libraries that a vendor may use in some release, for an image that has no list.
const LLNDK: &str = "libEGL libGLESv1_CM libGLESv2 libGLESv3 libRS libandroid_net libapexsupport \
    libbinder_ndk libc libcgrouprc libcom.android.tethering.connectivity_native libdl libdl_android \
    libft2 liblog libm libmediandk libnativewindow libneuralnetworks libselinux libsync \
    libvendorsupport libvndksupport libvulkan ld-android";

pub fn libraries(stems: &str) -> Names {
    stems.split_whitespace().map(|stem| format!("{stem}.so")).collect()
}

fn may_be_in_a_vndk(library: &str) -> bool {
    const PACKAGES: [&str; 4] = ["frameworks", "hardware", "hidl", "system"];
    let Some(stem) = library.strip_suffix(".so") else { return false };
    let package = stem.strip_prefix("android.").and_then(|it| it.split('.').next());
    let is_generated =
        stem.ends_with("-ndk") || stem.ends_with("-ndk_platform") || stem.contains('@');
    let is_an_interface = package.is_some_and(|it| PACKAGES.contains(&it)) && is_generated;
    is_an_interface || include_str!("vndk.txt").split_whitespace().any(|it| it == stem)
}

/// That of the vendor or of the product. From Android 15 there may be none.
pub struct Vndk<'a> {
    pub image: &'a Image,
    pub version: Option<String>,
}

impl Vndk<'_> {
    pub fn directories(&self, width: Width) -> Vec<String> {
        let Some(version) = &self.version else { return Vec::new() };
        let lib = width.lib();
        vec![
            format!("/apex/com.android.vndk.v{version}/{lib}"),
            format!("/system/{lib}/vndk-sp-{version}"),
            format!("/system/{lib}/vndk-{version}"),
        ]
    }

    pub fn is_in_the_image(&self, width: Width) -> bool {
        self.directories(width).iter().any(|it| !self.image.names_in(it).is_empty())
    }

    /// One of the files such as `llndk.libraries.txt`.
    pub fn list(&self, kind: &str) -> Option<Names> {
        let versioned = self.version.iter().flat_map(|version| {
            let name = format!("{kind}.libraries.{version}.txt");
            [format!("apex/com.android.vndk.v{version}/etc/{name}"), format!("system/etc/{name}")]
        });
        let mut files = versioned.chain([format!("system/etc/{kind}.libraries.txt")]);
        let text = files.find_map(|file| read_text(&self.image.path(file)).ok())?;
        Some(text.split_whitespace().map(String::from).collect())
    }

    fn public(&self, names: Names) -> Names {
        &names - &self.list("vndkprivate").unwrap_or_default()
    }

    /// What its users may take from the system itself.
    pub fn llndk(&self) -> Shared {
        match self.list("llndk") {
            Some(names) => Shared::Only(self.public(names)),
            None => Shared::Assumed(libraries(LLNDK)),
        }
    }

    /// What they may take from the VNDK.
    pub fn offered(&self, width: Width) -> Shared {
        match self.list("vndksp").zip(self.list("vndkcore")) {
            Some((same_process, core)) => Shared::Only(self.public(&same_process | &core)),
            None if self.is_in_the_image(width) => Shared::All,
            None => Shared::Like(may_be_in_a_vndk),
        }
    }
}

/// The version that the vendor needs, if the device would lack it, and not only this copy of it.
pub fn absent_vndk(image: &Image, release: Release) -> Option<String> {
    let version = image.property("ro.vndk.version").filter(|it| it != "current")?;
    let vndk = Vndk { image, version: Some(version.clone()) };
    let is_of_the_systems_age = image.property("ro.build.version.sdk").as_ref() == Some(&version);
    let may_be_it = |apex: &UnreadApex| {
        let file = apex.fault.file.to_string_lossy();
        let is_vendors = matches!(apex.partition, Some("vendor" | "odm"));
        file.contains(&format!("com.android.vndk.v{version}"))
            || file.contains("com.android.vndk.current") && (is_vendors || is_of_the_systems_age)
    };
    let unread = image.unread_apexes();
    let is_there = [Width::Bits32, Width::Bits64].into_iter().any(|it| vndk.is_in_the_image(it));
    let is_an_apex = image.path(format!("apex/com.android.vndk.v{version}")).is_dir();
    if is_there || is_an_apex || unread.iter().any(may_be_it) {
        return None;
    }
    // Dumps leave large files out, so the manifest must agree. A vendor that brings its own VNDK
    // has a matrix that asks for none.
    let offered =
        Entries::of(image, Dialect { release, partition: Partition::System }).vndk_versions;
    let matrix = Matrix::judging(image, Side::Framework, None, release);
    let may_be_the_vendors = matrix.is_there && matrix.vndk_version.is_none();
    let mut apexes = image
        .apexes()
        .into_iter()
        .map(|it| it.partition)
        .chain(unread.iter().map(|it| it.partition));
    let shows_its_vndks =
        !offered.is_empty() || apexes.any(|it| matches!(it, Some("system" | "system_ext")));
    let is_sure = shows_its_vndks && !offered.contains(&version) && !may_be_the_vendors;
    is_sure.then_some(version)
}
