//! What is built for: taken from an image, or from `RELEASE` and `ARCH`.

use crate::processor::Processor;
use crate::version::{TreeName, Version};
use android_image::{detect, is_recovery, Contents, Image};
use anyhow::{bail, ensure, Context, Result};
use binder_ipc::dialect::Partition;
use binder_ipc::Escaped;
use object::{Object, ObjectSection};
use std::ffi::OsString;
use std::fmt;
use std::path::Path;
use std::str::FromStr;

#[derive(Debug)]
pub struct Target {
    pub version: Version,
    pub processor: Processor,
    pub kind: Kind,
    /// What the tree calls itself, if that is not a name of `version`.
    pub preview: Option<TreeName>,
    pub image: Option<Image>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    System {
        /// The vendor's partition may be of an older release than the system's.
        vendor: Version,
        daemon_linker: DynamicLinker,
    },
    Recovery,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DynamicLinker {
    Usual,
    /// For a program that starts before any APEX is mounted, as the daemon does from Android 14.
    Bootstrap,
}

impl DynamicLinker {
    pub fn path(self, processor: Processor) -> String {
        let directory = if self == DynamicLinker::Bootstrap { "bootstrap/" } else { "" };
        format!("/system/bin/{directory}linker{}", processor.suffix())
    }

    fn of_daemon(version: Version) -> DynamicLinker {
        if version >= Version::V14 {
            DynamicLinker::Bootstrap
        } else {
            DynamicLinker::Usual
        }
    }
}

/// The dynamic linker that a program asks for.
pub fn interpreter(program: &object::File) -> Option<String> {
    let path = program.section_by_name(".interp")?.data().ok()?;
    Some(String::from_utf8_lossy(path).trim_end_matches('\0').into())
}

type Variables<'a> = &'a dyn Fn(&str) -> Option<OsString>;

impl Target {
    pub fn chosen(variables: Variables) -> Result<Target> {
        let version: Option<Version> = parsed(variables, "RELEASE")?;
        let processor: Option<Processor> = parsed(variables, "ARCH")?;
        let wants_recovery = match variables("RECOVERY") {
            None => None,
            Some(value) if value == "yes" || value == "no" => Some(value == "yes"),
            Some(value) => bail!("RECOVERY is yes or no, not {}", value.to_string_lossy()),
        };
        let mut target = match (variables("ROOT"), version, processor) {
            (Some(root), ..) => Target::of_image(open_image(root.as_ref())?)?,
            (None, Some(version), Some(processor)) if wants_recovery == Some(true) => {
                Target::recovery(version, processor)?
            }
            (None, Some(version), Some(processor)) => Target::system(version, processor),
            _ => bail!(
                "name a release and a processor, such as RELEASE=14 ARCH=arm64, \
                 or an Android image with ROOT=IMAGE"
            ),
        };
        for (name, agrees) in [
            ("RELEASE", version.is_none_or(|it| it == target.version)),
            ("ARCH", processor.is_none_or(|it| it == target.processor)),
            ("RECOVERY", wants_recovery.is_none_or(|it| it == (target.kind == Kind::Recovery))),
        ] {
            ensure!(agrees, "ROOT is an image of {target}, and {name} says otherwise: unset one");
        }
        if let Some(name) = parsed::<TreeName>(variables, "PREVIEW")? {
            if let Some(other) = name.version().filter(|&it| it != target.version) {
                bail!("{name} is Android {other}, so use RELEASE={other} without PREVIEW or ROOT");
            }
            target.go_by(name);
        }
        Ok(target)
    }

    pub fn system(version: Version, processor: Processor) -> Target {
        let daemon_linker = DynamicLinker::of_daemon(version);
        let kind = Kind::System { vendor: version, daemon_linker };
        Target { version, processor, kind, preview: None, image: None }
    }

    pub fn recovery(version: Version, processor: Processor) -> Result<Target> {
        ensure!(version >= Version::V13, "a recovery has no service manager before Android 13");
        Ok(Target { kind: Kind::Recovery, ..Target::system(version, processor) })
    }

    fn of_image(image: Image) -> Result<Target> {
        let unusable = "the image's system/bin/servicemanager is not a program for arm64, \
            x86-64 or 32-bit arm";
        let daemon = std::fs::read(image.path(DAEMON)).context(unusable)?;
        let daemon = object::File::parse(&*daemon).context(unusable)?;
        let processor = Processor::of(daemon.architecture()).context(unusable)?;
        let version = version_of(&image, Partition::System)?;
        let version = version.context(
            "the image has neither a libbinder.so nor a build.prop that tells its release; \
             use RELEASE and ARCH in place of ROOT",
        )?;
        let vendor = version_of(&image, Partition::Vendor)?.unwrap_or(version);
        let starts_early = interpreter(&daemon).is_some_and(|it| it.contains("/bootstrap/"));
        let daemon_linker = match starts_early {
            true => DynamicLinker::Bootstrap,
            false => DynamicLinker::of_daemon(version),
        };
        let kind = match is_recovery(&image) {
            true => Kind::Recovery,
            false => Kind::System { vendor, daemon_linker },
        };
        let name = tree_name_of(&image)?;
        let mut target = Target { version, processor, kind, preview: None, image: Some(image) };
        if let Some(name) = name {
            target.go_by(name);
        }
        Ok(target)
    }

    fn go_by(&mut self, name: TreeName) {
        self.preview = (name.version() != Some(self.version)).then_some(name);
    }

    /// The trees that this is for.
    pub fn tree_names(&self) -> Vec<TreeName> {
        self.preview.clone().map_or(self.version.tree_names().into(), |name| vec![name])
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Android {}", self.version)?;
        if let Some(name) = &self.preview {
            write!(f, " ({name})")?;
        }
        if self.kind == Kind::Recovery {
            f.write_str(" recovery")?;
        }
        write!(f, " on {}", self.processor)
    }
}

const DAEMON: &str = "system/bin/servicemanager";

pub fn open_image(path: &Path) -> Result<Image> {
    let image = Image::open(path, Contents::Programs)?;
    image.notes().iter().for_each(|note| eprintln!("{}", Escaped::line(note)));
    let has_daemon = image.path(DAEMON).is_file();
    ensure!(
        has_daemon,
        "{} holds no {DAEMON}, so it is not an Android system image",
        path.display()
    );
    Ok(image)
}

fn parsed<T: FromStr<Err = anyhow::Error>>(variables: Variables, name: &str) -> Result<Option<T>> {
    let Some(value) = variables(name) else { return Ok(None) };
    let value = value.to_string_lossy();
    value.parse().map(Some).with_context(|| format!("{name}={value} cannot be used"))
}

/// The partition's libbinder decides, as it does for the daemon.
fn version_of(image: &Image, partition: Partition) -> Result<Option<Version>> {
    let Some(detected) = detect(image, partition) else { return Ok(None) };
    let release = detected.protocol.dialect().release;
    let version = Version::of(release);
    let version =
        version.with_context(|| format!("the image is of Android {release}, before 8.0"))?;
    // 8.0 and 8.1 have one protocol.
    let is_8_0 = version == Version::V8_1
        && tree_name_of(image)?.is_some_and(|name| name.version() == Some(Version::V8_0));
    Ok(Some(if is_8_0 { Version::V8_0 } else { version }))
}

fn tree_name_of(image: &Image) -> Result<Option<TreeName>> {
    let codename = image.property("ro.build.version.codename").filter(|name| name != "REL");
    let Some(name) = codename.or(image.property("ro.build.version.sdk")) else { return Ok(None) };
    name.parse().map(Some).with_context(|| format!("the image calls its release {name}"))
}
