//! One `<hal>` element, without what the release does not know.

use super::instance::{Instance, Side};
use super::xml::Element;
use crate::FileError;
use binder_ipc::Release;
use foldhash::HashSet;
use std::path::Path;

pub type Version = (u32, u32);

pub fn parse_version(text: &str) -> Option<Version> {
    let (major, minor) = text.split_once('.')?;
    Some((major.parse().ok()?, minor.parse().ok()?))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Format {
    Aidl,
    Hidl,
    Native,
}

impl Format {
    pub(super) fn of(hal: &Element) -> Format {
        match hal.attribute("format") {
            Some("aidl") => Format::Aidl,
            Some("native") => Format::Native,
            _ => Format::Hidl,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Hal {
    pub package: String,
    pub format: Format,
    /// AIDL has a single major version, so none is kept for it.
    majors: Vec<u32>,
    pub is_override: bool,
    /// An override that declares nothing, not even instances that we ignore.
    is_disabled: bool,
    pub min_level: Option<u32>,
    pub max_level: Option<u32>,
    pub instances: Vec<Instance>,
}

impl Hal {
    /// `old` is of the same package.
    pub fn overrides(&self, old: &Hal) -> bool {
        let same_major = match (self.format, old.format) {
            (Format::Aidl, Format::Aidl) => true,
            _ => self.majors.iter().any(|major| old.majors.contains(major)),
        };
        self.is_override && (self.is_disabled || same_major)
    }
}

pub struct HalReader<'a> {
    pub path: &'a Path,
    pub side: Side,
    pub release: Release,
    pub schema: Version,
    /// The APEX that the file is in.
    pub apex: Option<&'a str>,
    /// The faults that stock passes over.
    pub warnings: Vec<FileError>,
}

impl HalReader<'_> {
    fn fault<T>(&self, element: &Element, message: impl AsRef<str>) -> Result<T, FileError> {
        Err(FileError::at(self.path, element.line, message.as_ref()))
    }

    fn warn(&mut self, element: &Element, message: impl AsRef<str>) {
        self.warnings.push(FileError::at(self.path, element.line, message.as_ref()));
    }

    /// libvintf takes an optional attribute that it cannot read for an absent one, until schema 9.
    fn optional<T>(
        &mut self,
        element: &Element,
        name: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<Option<T>, FileError> {
        let Some(text) = element.attribute(name) else { return Ok(None) };
        let value = parse(text);
        if value.is_none() && !text.is_empty() {
            let message = format!("{name}=\"{text}\" is not understood");
            if self.schema >= (9, 0) && self.release >= Release::V15Qpr2 {
                return self.fault(element, message);
            }
            self.warn(element, message + ", and is ignored");
        }
        Ok(value)
    }

    pub fn level(&mut self, element: &Element, name: &str) -> Result<Option<u32>, FileError> {
        self.optional(element, name, |text| match text {
            "legacy" => Some(0),
            number => number.parse().ok(),
        })
    }

    fn level_since(
        &mut self,
        hal: &Element,
        name: &str,
        since: Release,
    ) -> Result<Option<u32>, FileError> {
        if self.release < since {
            return Ok(None);
        }
        self.level(hal, name)
    }

    pub fn hal(&mut self, element: &Element) -> Result<Hal, FileError> {
        let format = self.optional(element, "format", |text| match text {
            "aidl" => Some(Format::Aidl),
            "hidl" => Some(Format::Hidl),
            "native" => Some(Format::Native),
            _ => None,
        })?;
        let format = format.unwrap_or(Format::Hidl);
        let is_override = self.optional(element, "override", |text| match text {
            "true" | "1" => Some(true),
            "false" | "0" => Some(false),
            _ => None,
        })?;
        let Some(package) = element.children("name").next().map(Element::text) else {
            return self.fault(element, NEEDS_A_NAME);
        };
        let counts =
            format == Format::Aidl || format == Format::Native && self.release >= Release::V14;
        let mut declarations = element.children("fqname").chain(element.children("interface"));
        Ok(Hal {
            package: package.into(),
            format,
            majors: if format == Format::Aidl { Vec::new() } else { major_versions(element) },
            is_override: is_override.unwrap_or(false),
            is_disabled: declarations.next().is_none(),
            min_level: self.level_since(element, "min-level", Release::V14)?,
            max_level: self.level_since(element, "max-level", Release::V12)?,
            instances: if counts { self.instances(element, package, format)? } else { Vec::new() },
        })
    }

    fn instances(
        &mut self,
        hal: &Element,
        package: &str,
        format: Format,
    ) -> Result<Vec<Instance>, FileError> {
        let is_aidl = format == Format::Aidl;
        let common = Instance {
            name: String::new(),
            side: self.side,
            file: self.path.into(),
            line: 0,
            updatable_via_apex: self.updatable_via_apex(hal)?,
            accessor: self.accessor(hal)?.filter(|_| is_aidl),
            connection: self.connection(hal)?.filter(|_| is_aidl),
            vm_only: is_aidl
                && self.release >= Release::V15Qpr2
                && hal.attribute("exclusive-to") == Some("virtual-machine"),
        };
        let mut instances = Vec::new();
        let mut names = HashSet::default();
        for (element, interface, instance) in declared(hal) {
            let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"_.".contains(&byte);
            let is_interface = !interface.is_empty() && interface.bytes().all(is_in_name);
            let fault = if package.is_empty() || package.contains(['/', ' ', '\n']) {
                Some(NEEDS_A_NAME)
            } else if instance.is_empty() || is_aidl && !is_interface {
                Some("an instance is written like IFoo/default")
            } else {
                None
            };
            if let Some(fault) = fault {
                // Before 14, libvintf checks only the <fqname> spelling as it reads.
                if element.name == "fqname" || self.release >= Release::V14 {
                    return self.fault(element, fault);
                }
                self.warn(element, fault);
                continue;
            }
            let name = match is_aidl {
                true => format!("{package}.{interface}/{instance}"),
                false => format!("{package}/{instance}"),
            };
            // No client can name a native instance whose parts hold the separators.
            let is_nameable = is_aidl || !package.contains('.') && !instance.contains('/');
            if is_nameable && names.insert(name.clone()) {
                instances.push(Instance { name, line: element.line, ..common.clone() });
            }
        }
        Ok(instances)
    }

    fn updatable_via_apex(&self, hal: &Element) -> Result<Option<String>, FileError> {
        match (hal.attribute("updatable-via-apex"), self.apex) {
            (Some(""), _) => Ok(None),
            (Some(named), Some(apex)) if named != apex => {
                self.fault(hal, format!("updatable-via-apex names {named}, but this is in {apex}"))
            }
            (named, apex) => Ok(named.or(apex).map(String::from)),
        }
    }

    fn accessor(&self, hal: &Element) -> Result<Option<String>, FileError> {
        let mut accessors = hal.children("accessor").filter(|_| self.release >= Release::V15Qpr1);
        match (accessors.next(), accessors.next()) {
            (_, Some(second)) => self.fault(second, "a <hal> has at most one <accessor>"),
            (Some(only), _) if only.text().is_empty() => self.fault(only, "<accessor> is empty"),
            (only, None) => Ok(only.map(|accessor| accessor.text().into())),
        }
    }

    fn connection(&mut self, hal: &Element) -> Result<Option<(String, u16)>, FileError> {
        let Some(inet) = hal.children("transport").next().filter(|it| it.text() == "inet") else {
            return Ok(None);
        };
        let port = inet.attribute("port").and_then(|port| port.parse::<u64>().ok());
        let Some((ip, port)) = inet.attribute("ip").zip(port) else {
            return self.fault(inet, "an inet transport needs an ip and a port from 0 to 65535");
        };
        let Ok(port) = u16::try_from(port) else {
            self.warn(inet, "the port is above 65535");
            return Ok(None);
        };
        Ok(Some((ip.into(), port)))
    }
}

const NEEDS_A_NAME: &str = "<hal> needs a <name> that holds its package";

pub fn major_versions(hal: &Element) -> Vec<u32> {
    let mut versions = Vec::from_iter(hal.children("version").map(Element::text));
    for fqname in hal.children("fqname") {
        // As in `@1.0::IFoo/default`.
        let Some(versioned) = fqname.text().strip_prefix('@') else { continue };
        versions.extend(versioned.split([':', '/']).next());
    }
    versions.into_iter().filter_map(parse_version).map(|(major, _)| major).collect()
}

/// Each element that declares an instance, with its interface and instance, in either spelling.
pub fn declared(hal: &Element) -> Vec<(&Element, &str, &str)> {
    let mut declared = Vec::new();
    for fqname in hal.children("fqname") {
        let (interface, instance) = fqname.text().split_once('/').unwrap_or_default();
        declared.push((fqname, interface, instance));
    }
    for interface in hal.children("interface") {
        let name = interface.children("name").next().map_or("", Element::text);
        // In a manifest, libvintf takes a pattern for a plain name.
        let instances = interface.children("instance").chain(interface.children("regex-instance"));
        declared.extend(instances.map(|instance| (instance, name, instance.text())));
    }
    declared
}
