//! Which protocol a partition's clients speak.
//!
//! Their own libbinder decides. Properties lie: `main` calls itself by the last release's SDK
//! level, and ROMs set it to please apps. So they only choose among releases that the library
//! leaves open, or stand in where there is no library.

use crate::libbinder::{Libbinder, Mark};
use crate::{text_file, Image, Place};
use binder_ipc::dialect::{Dialect, LookupShape, Method, Partition};
use binder_ipc::{Protocol, Release};
use std::io::ErrorKind;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Detected {
    pub protocol: Protocol,
    /// What the choice rests on, as a phrase.
    pub evidence: String,
    /// Whether stock may have moved on since its source was last compared with ours.
    pub is_newer_than_known: bool,
}

/// What to say of an image that [`Detected::is_newer_than_known`].
pub const NEWER_THAN_KNOWN: &str = "this image is newer than Android 17, the newest whose daemon \
    was compared with ours, so the two may differ: `make test-android` would show it";

const NEWEST_KNOWN_SDK: u32 = 37;

/// Whether the image's clients write recovery's header.
///
/// Init knows a recovery ramdisk by this one program. Some recoveries, such as TWRP, carry the
/// system's libbinder all the same, and only that build of it looks for a Java runtime.
pub fn is_recovery(image: &Image) -> bool {
    const ONLY_IN_THE_SYSTEMS: &[u8] = b"AndroidRuntimeGetJavaVM";
    if !image.path("system/bin/recovery").exists() {
        return false;
    }
    let release = detect(image, Partition::Recovery).map(|it| it.protocol.dialect().release);
    let is_the_systems = |directory: &String| {
        let library = text_file::read(&image.path(format!("{directory}/libbinder.so")));
        let library = library.unwrap_or_default();
        library.windows(ONLY_IN_THE_SYSTEMS.len()).any(|text| text == ONLY_IN_THE_SYSTEMS)
    };
    release.is_some_and(|release| release >= Release::V13)
        && !library_directories(image, Partition::Recovery).iter().any(is_the_systems)
}

/// The release that `SERVICEMANAGER_ANDROID_RELEASE` named when this was compiled.
pub fn built_for() -> Result<Option<Release>, String> {
    let release = option_env!("SERVICEMANAGER_ANDROID_RELEASE").map(str::parse).transpose();
    release.map_err(|why| format!("the build's SERVICEMANAGER_ANDROID_RELEASE is wrong: {why}"))
}

/// None if the image says nothing. A Linux host's own root is not taken for an image.
pub fn detect(image: &Image, partition: Partition) -> Option<Detected> {
    if image.is_own_root() && !image.is_running() {
        return None;
    }
    let level = Level::of(image, partition);
    let detected = |protocol: Protocol, evidence| Detected {
        is_newer_than_known: level.is_some_and(|level| level.next_release() > NEWEST_KNOWN_SDK)
            || protocol.slots().iter().any(|slot| slot.method.is_none()),
        protocol,
        evidence,
    };
    let mut fault = String::from("there is no libbinder.so");
    let mut marked = None;
    for directory in library_directories(image, partition) {
        let path = image.path(directory + "/libbinder.so");
        let read = match text_file::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            Err(error) => Err(error.to_string()),
            Ok(file) => Libbinder::read(&file).map_err(|error| error.to_string()),
        };
        let path = Place::whole(&path);
        match read {
            Ok(library) if !library.slots.is_empty() => {
                let dialect = Dialect { release: aidl_release(&library, level), partition };
                let protocol = Protocol::new(dialect, library.slots);
                return Some(detected(protocol, format!("the method table in {path}")));
            }
            Ok(library) if library.has(Mark::LegacyProxy) => {
                let dialect = Dialect { release: legacy_release(&library, level), partition };
                let evidence = format!("the symbols of {path}");
                return Some(detected(dialect.into(), evidence));
            }
            Ok(library) => {
                fault = format!("{path} has no method table");
                marked = marked.or(Some(library));
            }
            Err(why) => fault = format!("{path} is unusable: {why}"),
        }
    }
    let level = level?;
    let dialect = Dialect { release: level.release(marked.as_ref()), partition };
    let evidence = format!("{} {}, since {fault}", level.property, level.sdk);
    Some(detected(dialect.into(), evidence))
}

/// In the order in which the partition's linker searches.
fn library_directories(image: &Image, partition: Partition) -> Vec<String> {
    let vndk = image.property("ro.vndk.version").filter(|_| partition == Partition::Vendor);
    let places = match (partition, vndk) {
        (Partition::Vendor, Some(version)) => vec![
            "vendor/LIB".into(),
            "vendor/LIB/vndk".into(),
            format!("apex/com.android.vndk.v{version}/LIB"),
            format!("system/LIB/vndk-{version}"),
            "system/LIB/vndk".into(),
        ],
        (Partition::Vendor, None) => vec!["vendor/LIB".into(), "system/LIB".into()],
        _ => vec![String::from("system/LIB")],
    };
    let both_widths = |place: &String| ["lib64", "lib"].map(|lib| place.replace("LIB", lib));
    places.iter().flat_map(both_widths).collect()
}

/// The oldest release that has all that the library has.
fn aidl_release(library: &Libbinder, level: Option<Level>) -> Release {
    let sdk = level.map_or(0, |level| level.sdk);
    let has_shape = |shape| library.slots.iter().any(|slot| slot.shape == shape);
    let has_method = |method| library.has_method(method);
    let twelve = if sdk == 32 { Release::V12L } else { Release::V12 };
    if library.has(Mark::VersionedStability) {
        twelve
    } else if has_method(Method::Check2) || has_method(Method::CheckAccess) {
        let is_newer = level.is_some_and(|level| level.next_release() >= 37)
            || library.slots.iter().any(|slot| slot.method.is_none());
        if is_newer {
            Release::V17
        } else {
            Release::V16
        }
    } else if has_shape(LookupShape::UnionWithMetadata) {
        Release::V15Qpr2
    } else if has_shape(LookupShape::Union) {
        Release::V15Qpr1
    } else if has_method(Method::UpdatableNames) || library.has(Mark::ReadyProperty) {
        if library.has(Mark::ProxyCountEvents) || sdk == 35 {
            Release::V15
        } else {
            Release::V14
        }
    } else if has_method(Method::ConnectionInfo) || library.has(Mark::TrailingBytesCheck) {
        Release::V13
    } else if !has_method(Method::DeclaredInstances) {
        Release::V11
    } else if !library.has(Mark::PlainStability) {
        twelve
    } else if sdk >= 31 {
        // 12's methods with the plain word: a build from after 12, or else from before it.
        Release::V13
    } else {
        Release::V11
    }
}

fn legacy_release(library: &Libbinder, level: Option<Level>) -> Release {
    if library.has(Mark::WorkSource) {
        return Release::V10;
    }
    if library.has(Mark::UidObserver) {
        return Release::V9;
    }
    // A vendor's build of 9 has no mark of its own.
    let newest = if level.is_some_and(|it| it.is_the_vendors) { Release::V9 } else { Release::V8 };
    level.map_or(newest, |level| level.release(None).min(newest))
}

/// From SDK level 26.
pub const CODENAMES: [&str; 12] = [
    "O",
    "OMR1",
    "P",
    "Q",
    "R",
    "S",
    "Sv2",
    "Tiramisu",
    "UpsideDownCake",
    "VanillaIceCream",
    "Baklava",
    "CinnamonBun",
];

/// A level, or a codename: a preview's VNDK goes by that.
fn sdk_level(text: &str) -> Option<u32> {
    let named = (26..).zip(CODENAMES).find(|(_, name)| name.eq_ignore_ascii_case(text));
    text.parse().ok().or(named.map(|(level, _)| level))
}

/// What the properties claim.
#[derive(Clone, Copy, Debug)]
struct Level {
    property: &'static str,
    sdk: u32,
    is_the_vendors: bool,
    /// A preview keeps the level of the release before it.
    is_preview: bool,
}

impl Level {
    fn of(image: &Image, partition: Partition) -> Option<Level> {
        let read = |property, is_the_vendors: bool| {
            let sdk = sdk_level(&image.property(property)?)?;
            // A development branch may keep the codename of its own level.
            let is_next = |name: String| name != "REL" && sdk_level(&name) != Some(sdk);
            let is_preview =
                !is_the_vendors && image.property("ro.build.version.codename").is_some_and(is_next);
            Some(Level { property, sdk, is_the_vendors, is_preview })
        };
        if partition == Partition::Vendor {
            let stated =
                read("ro.vndk.version", true).or(read("ro.vendor.build.version.sdk", true));
            if stated.is_some() {
                return stated;
            }
        }
        read("ro.build.version.sdk", false)
    }

    /// The SDK level of the release that this build is, or will become.
    fn next_release(self) -> u32 {
        self.sdk.saturating_add(self.is_preview.into())
    }

    /// `library` has no table, but its marks still tell the three formats of SDK 35 apart.
    fn release(self, library: Option<&Libbinder>) -> Release {
        let has = |mark| library.is_some_and(|library| library.has(mark));
        match self.next_release() {
            ..=22 => Release::V5,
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
            35 if has(Mark::ServiceMetadata) => Release::V15Qpr2,
            35 if has(Mark::SecondGet) => Release::V15Qpr1,
            35 => Release::V15,
            36 => Release::V16,
            37.. => Release::V17,
        }
    }
}
