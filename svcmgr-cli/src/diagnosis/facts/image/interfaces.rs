//! Which interfaces a program's symbols show it to serve or to use.

use std::collections::BTreeSet;
use std::path::Path;

/// Each is named as by `ServiceName::interface`.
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
