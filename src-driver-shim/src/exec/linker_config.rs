//! Where the image's linker looks for libraries. On a device, init has `linkerconfig` write this.

use super::program::{Program, HOST_DIRECTORY};
use android_image::Image;
use std::path::Path;

/// What a vendor's program takes from the system, in a namespace with the system's own libbinder.
const SHARED: &str = "libc.so:libm.so:libdl.so:libdl_android.so:ld-android.so:liblog.so:libbinder_ndk.so:\
    libnativewindow.so:libsync.so:libvndksupport.so:libselinux.so:libcgrouprc.so:libmediandk.so:libEGL.so:\
    libGLESv1_CM.so:libGLESv2.so:libGLESv3.so:libvulkan.so:libandroid_net.so:libneuralnetworks.so:\
    libapexsupport.so:libvendorsupport.so:libRS.so:libft2.so";

pub fn text(image: &Image, program: &Program) -> String {
    let existing = |directories: Vec<String>| {
        Vec::from_iter(
            directories.into_iter().filter(|it| it == HOST_DIRECTORY || image.path(it).is_dir()),
        )
        .join(":")
    };
    let apexes = image.apexes();
    let own_apex =
        apexes.iter().find(|it| program.real_path.starts_with(Path::new("/apex").join(&it.name)));
    let mut own = Vec::from_iter(own_apex.map(|it| format!("/apex/{}/lib64", it.name)));
    own.extend(program.host_directory.as_ref().map(|_| HOST_DIRECTORY.into()));

    // Bionic goes with the linker, and the copies in /system/lib64 are links into its APEX.
    let mut system = Vec::from(
        ["/apex/com.android.runtime/lib64/bionic", "/system/lib64/bootstrap"].map(String::from),
    );
    system.extend(["system", "system_ext", "product"].map(|it| format!("/{it}/lib64")));
    let others = apexes
        .iter()
        .filter(|it| !it.name.starts_with("com.android.vndk") && it.partition != Some("vendor"));
    system.extend(others.map(|it| format!("/apex/{}/lib64", it.name)));

    let version = image.property("ro.vndk.version").unwrap_or_default();
    let mut vendor = Vec::from(
        ["/odm/lib64", "/vendor/lib64", "/vendor/lib64/hw", "/vendor/lib64/egl"].map(String::from),
    );
    vendor.push(format!("/apex/com.android.vndk.v{version}/lib64"));
    vendor.extend(["vndk", "vndk-sp"].map(|it| format!("/system/lib64/{it}-{version}")));
    let has_own_libbinder = vendor.iter().any(|it| image.path(it).join("libbinder.so").is_file());
    let is_vendors =
        ["/vendor", "/odm", "/system/vendor"].iter().any(|it| program.real_path.starts_with(it))
            || own_apex.is_some_and(|it| it.partition == Some("vendor"));

    let directories =
        [&program.path, &program.real_path].map(|it| it.parent().unwrap_or(it).display());
    let start =
        format!("dir.guest = {}\ndir.guest = {}\n[guest]\n", directories[0], directories[1]);
    let search = |name: &str, directories| {
        format!("namespace.{name}.search.paths = {}\n", existing(directories))
    };
    match (is_vendors, has_own_libbinder) {
        (false, _) => start + &search("default", [own, system, vendor].concat()),
        // A dump may lack the VNDK, whose libraries the system has too.
        (true, false) => start + &search("default", [own, vendor, system].concat()),
        (true, true) => [
            start,
            "additional.namespaces = system\n".into(),
            search("default", [own, vendor].concat()),
            format!("namespace.default.links = system\nnamespace.default.link.system.shared_libs = {SHARED}\n"),
            search("system", system),
        ]
        .concat(),
    }
}
