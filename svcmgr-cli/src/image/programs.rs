//! Whether a program is there, and which interfaces its symbols show it to serve or to use.

use android_image::{Image, Unread};
use std::collections::BTreeSet;
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Present,
    Absent,
    /// A dump has a token in its place, because it was too large.
    Stub,
    /// The image lacks the place where it would be.
    Unknown,
}

impl Presence {
    pub fn of_program(image: &Image, program: &str) -> Presence {
        let Some((directory, name)) = program.rsplit_once('/').filter(|_| !program.contains('$'))
        else {
            return Presence::Unknown;
        };
        let presence = Presence::of_file(&image.path(program));
        let partition = program.split_once("/bin/").map(|(partition, _)| partition);
        let holds_programs = partition.is_some_and(|it| image.path(format!("{it}/bin")).is_dir());
        // A link may lead into an APEX that is not read.
        let is_link = || image.path(directory).join(name).is_symlink();
        match presence {
            Presence::Absent if !holds_programs || is_link() => Presence::Unknown,
            presence => presence,
        }
    }

    pub fn of_file(file: &Path) -> Presence {
        const POINTER: &[u8] = b"version https://git-lfs";
        const LARGEST_POINTER: u64 = 256;
        let is_pointer = || std::fs::read(file).is_ok_and(|bytes| bytes.starts_with(POINTER));
        let has_pieces = || {
            let with = |ending| Path::new(&format!("{}.{ending}", file.display())).exists();
            ["xz", "gz", "zst", "aa"].into_iter().any(with)
        };
        match file.metadata() {
            Ok(it) if it.len() == 0 => Presence::Stub,
            Ok(it) if it.is_file() && it.len() <= LARGEST_POINTER && is_pointer() => Presence::Stub,
            Ok(_) => Presence::Present,
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => Presence::Unknown,
            Err(_) if has_pieces() => Presence::Stub,
            Err(_) => Presence::Absent,
        }
    }
}

pub fn is_in_vendor(program: &str) -> bool {
    ["/vendor/", "/odm/", "/system/vendor/"].iter().any(|start| program.starts_with(start))
}

/// Whether an APEX that we could not read may hold what seems to be absent from the vendor's side.
pub fn has_unread_vendor_apex(image: &Image) -> bool {
    image.unread_apexes().iter().any(|apex| {
        let is_vndk = apex.fault.file.to_string_lossy().contains("com.android.vndk");
        let is_systems = matches!(apex.partition, Some("system" | "system_ext" | "product"));
        !is_vndk && (!is_systems || apex.why == Unread::NotChosen)
    })
}

/// `package.IFoo` of an AIDL name, and `package::IFoo` of a HIDL one.
pub fn interface_of(name: &str) -> String {
    crate::log::hidl_interface(name)
        .unwrap_or_else(|| name.split('/').next().unwrap_or(name).into())
}

/// Named as by [`interface_of`].
#[derive(Debug, Default)]
pub struct Interfaces {
    pub served: BTreeSet<String>,
    pub used: BTreeSet<String>,
}

impl Interfaces {
    /// A program that links the generated code statically shows none.
    pub fn of(file: &Path) -> Interfaces {
        let imports = android_image::imports(file).unwrap_or_default();
        let wraps_a_library =
            imports.iter().any(|it| it.contains("registerPassthroughServiceImplementation"));
        let mut interfaces = Interfaces::default();
        for symbol in &imports {
            interfaces.add(&nested_names(symbol), wraps_a_library);
        }
        interfaces
    }

    fn add(&mut self, names: &[&str], wraps_a_library: bool) {
        let is_version = |name: &str| name.starts_with('V') && name.contains('_');
        match *names.strip_prefix(&["aidl"]).unwrap_or(names) {
            [ref package @ .., version, interface, member] if is_version(version) => {
                let name = || format!("{}::{interface}", package.join("."));
                match member {
                    "registerAsService" => _ = self.served.insert(name()),
                    "descriptor" if wraps_a_library => _ = self.served.insert(name()),
                    "getService" | "tryGetService" => _ = self.used.insert(name()),
                    _ => {}
                }
            }
            [ref package @ .., interface, "fromBinder" | "asInterface"] => {
                self.used.insert(format!("{}.{interface}", package.join(".")));
            }
            [ref package @ .., class] if class.starts_with("Bn") => {
                self.served.insert(format!("{}.I{}", package.join("."), &class[2..]));
            }
            _ => {}
        }
    }
}

/// `a`, `bc` of `_ZN1a2bcE…`. A constructor ends with its class.
fn nested_names(symbol: &str) -> Vec<&str> {
    let mut names = Vec::new();
    let mut rest = symbol.strip_prefix("_ZN").unwrap_or_default().trim_start_matches('K');
    loop {
        let text = rest.trim_start_matches(|c: char| c.is_ascii_digit());
        let length = rest[..rest.len() - text.len()].parse().ok();
        let Some((name, after)) = length.and_then(|length| text.split_at_checked(length)) else {
            return names;
        };
        names.push(name);
        rest = after;
    }
}
