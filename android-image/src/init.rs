//! The services in init's rc files.

use crate::layout::PARTITIONS;
use crate::{read_text, Image};
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Service {
    pub name: String,
    /// As the device knows it.
    pub program: String,
    pub file: PathBuf,
    pub line: u32,
    /// The name and the line of each `interface aidl`.
    pub interfaces: Vec<(String, u32)>,
    pub seclabel: Option<String>,
    pub is_disabled: bool,
    /// Whether its file is under `hw/`, which init reads only if another file imports it.
    pub is_optional: bool,
}

/// Files that cannot be read give nothing, as for init.
pub fn services(image: &Image) -> Vec<Service> {
    let mut services = Vec::new();
    for partition in PARTITIONS {
        for (directory, is_optional) in [("etc/init", false), ("etc/init/hw", true)] {
            for file in rc_files(image, &Path::new(partition).join(directory)) {
                let found = parse(&file, &read_text(&file).unwrap_or_default());
                services.extend(found.into_iter().map(|it| Service { is_optional, ..it }));
            }
        }
    }
    services
}

fn rc_files(image: &Image, directory: &Path) -> Vec<PathBuf> {
    let Ok(entries) = image.path(directory).read_dir() else { return Vec::new() };
    let mut names = Vec::from_iter(entries.flatten().map(|entry| entry.file_name()));
    names.sort();
    let paths = names.iter().map(|name| image.path(directory.join(name)));
    paths.filter(|path| path.is_file()).collect()
}

pub fn parse(file: &Path, text: &str) -> Vec<Service> {
    let mut services: Vec<Service> = Vec::new();
    let mut is_in_service = false;
    for (line, words) in statements(text) {
        let words = Vec::from_iter(words.iter().map(String::as_str));
        let current = services.last_mut().filter(|_| is_in_service);
        match (&words[..], current) {
            (["service", name, program, ..], _) => {
                is_in_service = true;
                services.push(Service {
                    name: name.to_string(),
                    program: program.to_string(),
                    file: file.into(),
                    line,
                    ..Service::default()
                });
            }
            (["service" | "on" | "import", ..], _) => is_in_service = false,
            (["interface", "aidl", name], Some(it)) => it.interfaces.push((name.to_string(), line)),
            (["seclabel", label], Some(it)) => it.seclabel = Some(label.to_string()),
            (["disabled"], Some(it)) => it.is_disabled = true,
            _ => {}
        }
    }
    services
}

/// The first line and the words of each statement. A backslash joins the next line to it.
fn statements(text: &str) -> Vec<(u32, Vec<String>)> {
    let mut statements: Vec<(u32, Vec<String>)> = Vec::new();
    let mut is_continued = false;
    for (number, line) in (1..).zip(text.lines()) {
        let words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        let mut words = Vec::from_iter(words.map(|word| word.replace('"', "")));
        let continues = words.last().is_some_and(|word| word.ends_with('\\'));
        if continues {
            words.last_mut().and_then(String::pop);
            words.retain(|word| !word.is_empty());
        }
        match statements.last_mut().filter(|_| is_continued) {
            Some((_, earlier)) => earlier.append(&mut words),
            None => statements.push((number, words)),
        }
        is_continued = continues;
    }
    statements
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_belong_to_the_service_above_them() {
        let text = "# service no /x\nservice a \\\n  \"/bin/a\" -v\n  interface aidl one # note\n\
                    interface a@1.0::I default\n  disabled\non boot\n  interface aidl stray\n\
                    service b /bin/b\n\tseclabel u:r:b:s0\n";
        let [a, b] = &parse(Path::new("f"), text)[..] else { panic!() };
        assert_eq!((&*a.program, a.line, a.is_disabled), ("/bin/a", 2, true));
        assert_eq!(a.interfaces, [("one".into(), 4)]);
        assert_eq!((b.seclabel.as_deref(), b.is_disabled), (Some("u:r:b:s0"), false));
    }
}
