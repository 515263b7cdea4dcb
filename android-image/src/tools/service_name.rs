//! A service's name, and its parts.

use crate::vintf::{Format, HalVersion};
use binder_ipc::dialect::is_valid_name;
use std::fmt;

/// Any text is a name of one of three forms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ServiceName<'a> {
    text: &'a str,
    form: Form<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form<'a> {
    /// As in `activity` and `media.player`.
    Plain,
    /// As in `package.IFoo/default`.
    Aidl { package: &'a str, interface: &'a str },
    /// As in `package@1.0::IFoo/default`. A contexts file and a denial have only `package::IFoo`,
    /// and people also write `package@1.0`.
    Hidl { package: &'a str, version: Option<HalVersion>, interface: Option<&'a str> },
}

/// The parts of a name that a manifest can declare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hal<'a> {
    pub format: Format,
    pub package: &'a str,
    /// Only a HIDL name has one.
    pub version: Option<HalVersion>,
    pub interface: &'a str,
    pub instance: &'a str,
}

impl<'a> Form<'a> {
    /// `stem` is a name without its instance.
    fn hidl(stem: &'a str) -> Option<Form<'a>> {
        let (versioned, interface) = split(stem, "::");
        let (package, after_package) = split(versioned, "@");
        let version =
            after_package.and_then(|rest| HalVersion::parse(rest.split(['-', ':']).next()?));
        let version = version.filter(|version| version.major.is_some());
        (version.is_some() || interface.is_some()).then_some(Form::Hidl {
            package,
            version,
            interface,
        })
    }

    fn aidl(stem: &'a str) -> Option<Form<'a>> {
        let (package, interface) = stem.rsplit_once('.')?;
        Some(Form::Aidl { package, interface })
    }
}

fn split<'a>(text: &'a str, separator: &str) -> (&'a str, Option<&'a str>) {
    text.split_once(separator).map_or((text, None), |(before, after)| (before, Some(after)))
}

pub fn is_identifier(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

impl<'a> ServiceName<'a> {
    pub fn new(text: &'a str) -> ServiceName<'a> {
        let (stem, instance) = split(text, "/");
        let form = Form::hidl(stem).or(Form::aidl(stem).filter(|_| instance.is_some()));
        ServiceName { text, form: form.unwrap_or(Form::Plain) }
    }

    pub fn as_str(self) -> &'a str {
        self.text
    }

    pub fn is_hidl(self) -> bool {
        matches!(self.form, Form::Hidl { .. })
    }

    /// Whether it is of the interface that every HIDL interface extends.
    pub fn is_hidl_base(self) -> bool {
        matches!(self.form, Form::Hidl { package: "android.hidl.base", .. })
    }

    /// None for a plain name.
    pub fn package(self) -> Option<&'a str> {
        match self.form {
            Form::Plain => None,
            Form::Aidl { package, .. } | Form::Hidl { package, .. } => Some(package),
        }
    }

    pub fn version(self) -> Option<HalVersion> {
        match self.form {
            Form::Hidl { version, .. } => version,
            Form::Plain | Form::Aidl { .. } => None,
        }
    }

    /// What stands before the instance.
    pub fn stem(self) -> &'a str {
        split(self.text, "/").0
    }

    pub fn instance(self) -> Option<&'a str> {
        split(self.text, "/").1
    }

    /// What all its versions and instances share: `package.IFoo`, or `package::IFoo`.
    pub fn interface(self) -> String {
        match self.form {
            Form::Hidl { package, interface: Some(interface), .. } => {
                format!("{package}::{interface}")
            }
            _ => self.stem().into(),
        }
    }

    /// What all its versions share.
    pub fn without_version(self) -> String {
        match self.instance() {
            Some(instance) => format!("{}/{instance}", self.interface()),
            None => self.interface(),
        }
    }

    /// The whole name for a HIDL interface.
    pub fn default_instance_of(self, version: HalVersion) -> Option<String> {
        let Form::Hidl { package, interface, .. } = self.form else { return None };
        Some(format!("{package}@{version}::{}/default", interface?))
    }

    /// None if no manifest can hold a name of this form.
    pub fn hal(self) -> Option<Hal<'a>> {
        let (format, package, version, interface) = match self.form {
            Form::Plain => return None,
            Form::Aidl { package, interface } => (Format::Aidl, package, None, interface),
            Form::Hidl { package, version, interface } => {
                (Format::Hidl, package, Some(version?), interface?)
            }
        };
        let instance = self.instance().filter(|instance| !instance.is_empty())?;
        let has_identifiers = package.split('.').chain([interface]).all(is_identifier);
        let is_valid = is_valid_name(&format!("{package}.{interface}/{instance}"));
        (has_identifiers && is_valid).then_some(Hal {
            format,
            package,
            version,
            interface,
            instance,
        })
    }
}

impl fmt::Display for ServiceName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_has_its_parts() {
        for (text, package, interface, instance, format) in [
            ("media.player", None, "media.player", None, None),
            ("drm/0", None, "drm", Some("0"), None),
            ("a.b.IFoo/legacy/0", Some("a.b"), "a.b.IFoo", Some("legacy/0"), Some(Format::Aidl)),
            ("a.b.IFoo/x::y@1.0", Some("a.b"), "a.b.IFoo", Some("x::y@1.0"), None),
            ("a.2.IFoo/default", Some("a.2"), "a.2.IFoo", Some("default"), None),
            (
                "a.b@1.2::IFoo/default",
                Some("a.b"),
                "a.b::IFoo",
                Some("default"),
                Some(Format::Hidl),
            ),
            ("a.b::IFoo/default", Some("a.b"), "a.b::IFoo", Some("default"), None),
            ("a.b::IFoo", Some("a.b"), "a.b::IFoo", None, None),
            ("a.b@1.2-service", Some("a.b"), "a.b@1.2-service", None, None),
            ("user@host", None, "user@host", None, None),
        ] {
            let name = ServiceName::new(text);
            let parts = (name.package(), name.interface(), name.instance());
            assert_eq!(parts, (package, interface.into(), instance), "{text}");
            assert_eq!(name.hal().map(|hal| hal.format), format, "{text}");
        }
    }

    #[test]
    fn only_a_hidl_name_has_a_version() {
        let hidl = ServiceName::new("a.b@1.2::IFoo/default");
        assert_eq!(hidl.version(), Some(HalVersion { major: Some(1), minor: 2 }));
        assert_eq!(hidl.without_version(), "a.b::IFoo/default");
        assert_eq!(ServiceName::new("a.b@2/default").version(), None);
    }
}
