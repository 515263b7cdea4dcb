//! What differs between Android and other Linux systems.

use binder_ipc::dialect::Partition;
use binder_ipc::{Pid, Release};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;

#[cfg(target_os = "android")]
pub use crate::sys::android::{property, set_property};
#[cfg(target_os = "android")]
use std::os::android::net::SocketAddrExt;
#[cfg(not(target_os = "android"))]
use std::os::linux::net::SocketAddrExt;

pub const IS_ANDROID: bool = cfg!(target_os = "android");

#[cfg(not(target_os = "android"))]
pub fn property(_name: &str) -> Option<String> {
    None
}

#[cfg(not(target_os = "android"))]
pub fn set_property(_name: &str, _value: &str) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// The start of a file in a client's /proc directory. Android's policy lets us open and read
/// those, but would log a denial for the `fstat` that `fs::read` makes.
pub fn read_proc(pid: Pid, file: &str) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; 4096];
    let length = File::open(format!("/proc/{pid}/{file}"))?.read(&mut bytes)?;
    bytes.truncate(length);
    Ok(bytes)
}

/// Tells init or systemd that handle 0 is held.
pub fn announce_ready(release: Release, partition: Partition) -> io::Result<()> {
    if IS_ANDROID && release >= Release::V14 && partition != Partition::Vendor {
        return set_property("servicemanager.ready", "true");
    }
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match socket.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(&socket)?,
    };
    UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address).map(drop)
}

/// The release that this partition's clients speak: the one that the build names, else on Android
/// the system's, else none.
pub fn system_release(root: &Path, partition: Partition) -> Result<Option<Release>, String> {
    match option_env!("SERVICEMANAGER_ANDROID_RELEASE") {
        Some(name) => name.parse().map(Some),
        None if IS_ANDROID => detect(root, partition, property).map(Some),
        None => Ok(None),
    }
}

fn detect(
    root: &Path,
    partition: Partition,
    property: impl Fn(&str) -> Option<String>,
) -> Result<Release, String> {
    let number = |name| property(name)?.parse::<u32>().ok();
    let (sdk, image) = match partition {
        Partition::Vendor => {
            (number("ro.vndk.version").or(number("ro.vendor.build.version.sdk")), "vendor")
        }
        Partition::System | Partition::Recovery => (None, "system"),
    };
    let preview = property("ro.build.version.codename").filter(|name| name != "REL");
    if let (None, Some(codename)) = (sdk, preview) {
        return Err(format!("{codename} is a preview, whose SDK level does not tell its protocol"));
    }
    Ok(match sdk.or(number("ro.build.version.sdk")).ok_or("ro.build.version.sdk is not set")? {
        21 | 22 => Release::V5,
        23 => Release::V6,
        24 | 25 => Release::V7,
        26 | 27 => Release::V8,
        28 => Release::V9,
        29 => Release::V10,
        30 => Release::V11,
        31 => Release::V12,
        32 => Release::V12L,
        33 => Release::V13,
        34 => Release::V14,
        35 => android_15_format(&root.join(image))?,
        36 => Release::V16,
        37 => Release::V17,
        sdk => return Err(format!("SDK level {sdk} is not one that this program knows")),
    })
}

/// SDK 35 covers three formats. The symbols of the clients' own library tell them apart.
fn android_15_format(image: &Path) -> Result<Release, String> {
    let read = |directory| std::fs::read(image.join(directory).join("libbinder.so"));
    let library = read("lib64").or_else(|_| read("lib")).unwrap_or_default();
    let newest_first = [
        (&b"ServiceWithMetadata"[..], Release::V15Qpr2),
        (b"getService2", Release::V15Qpr1),
        (b"getServiceDebugInfo", Release::V15),
    ];
    let has = |symbol: &[u8]| library.windows(symbol.len()).any(|window| window == symbol);
    let found = newest_first.into_iter().find(|(symbol, _)| has(symbol));
    found.map(|(_, release)| release).ok_or_else(|| {
        format!("libbinder.so in {} does not show which Android 15 format it has", image.display())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn detect_with(
        root: &Path,
        partition: Partition,
        properties: &[(&str, &str)],
    ) -> Result<Release, String> {
        detect(root, partition, |name| Some(properties.iter().find(|p| p.0 == name)?.1.into()))
    }

    #[test]
    fn the_vendor_daemon_follows_the_vendor_image() {
        let properties = [("ro.build.version.sdk", "34"), ("ro.vndk.version", "30")];
        let release = |partition| detect_with(Path::new("/"), partition, &properties);
        assert_eq!(release(Partition::System), Ok(Release::V14));
        assert_eq!(release(Partition::Vendor), Ok(Release::V11));
    }

    #[test]
    fn previews_and_unknown_levels_are_not_guessed() {
        let sdk = "ro.build.version.sdk";
        let preview = [(sdk, "34"), ("ro.build.version.codename", "VanillaIceCream")];
        for properties in [&preview[..], &[(sdk, "38")], &[]] {
            assert!(detect_with(Path::new("/"), Partition::System, properties).is_err());
        }
    }

    #[test]
    fn android_15_is_told_apart_by_its_libbinder() {
        let root = tempfile::tempdir().unwrap();
        let release =
            || detect_with(root.path(), Partition::System, &[("ro.build.version.sdk", "35")]);
        assert!(release().is_err());
        std::fs::create_dir_all(root.path().join("system/lib64")).unwrap();
        for (symbols, expected) in [
            ("stripped", None),
            ("19getServiceDebugInfoE", Some(Release::V15)),
            ("19getServiceDebugInfoE 11getService2E", Some(Release::V15Qpr1)),
            ("11getService2E 19ServiceWithMetadata", Some(Release::V15Qpr2)),
        ] {
            std::fs::write(root.path().join("system/lib64/libbinder.so"), symbols).unwrap();
            assert_eq!(release().ok(), expected);
        }
    }
}
