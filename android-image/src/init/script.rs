//! One rc file.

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
    /// The same for HIDL, with names like `package@1.0::IFoo/default`.
    pub hidl_interfaces: Vec<(String, u32)>,
    pub seclabel: Option<String>,
    pub is_disabled: bool,
    /// Whether its file is under `hw/`, which init reads only if another file imports it.
    pub is_optional: bool,
    pub is_override: bool,
    /// Whether an APEX may override it.
    pub is_updatable: bool,
    /// Whether its environment tells the linker of more libraries.
    pub sets_library_path: bool,
    /// The APEX that its file is in.
    pub apex: Option<String>,
}

#[derive(Debug, Default)]
pub struct Script {
    pub services: Vec<Service>,
    pub imports: Vec<String>,
    /// The services that its commands start by name.
    pub started: Vec<String>,
    /// The directories that its commands make.
    pub directories: Vec<String>,
    /// The variables that its commands export.
    pub exports: Vec<(String, String)>,
}

pub fn parse(file: &Path, text: &str) -> Vec<Service> {
    Script::parse(file, text).services
}

impl Script {
    pub fn parse(file: &Path, text: &str) -> Script {
        let mut script = Script::default();
        let mut is_in_service = false;
        for (line, words) in statements(text) {
            let words = Vec::from_iter(words.iter().map(String::as_str));
            let current = script.services.last_mut().filter(|_| is_in_service);
            match (&words[..], current) {
                (["service", name, program, ..], _) => {
                    is_in_service = true;
                    script.services.push(Service {
                        name: name.to_string(),
                        program: program.to_string(),
                        file: file.into(),
                        line,
                        ..Service::default()
                    });
                }
                (["import", path], _) => {
                    is_in_service = false;
                    script.imports.push(path.to_string());
                }
                (["service" | "on" | "import", ..], _) => is_in_service = false,
                (["onrestart", command @ ..], Some(_)) | (command, None) => {
                    script.take_command(command)
                }
                (option, Some(service)) => service.take_option(option, line),
            }
        }
        script
    }

    fn take_command(&mut self, words: &[&str]) {
        match *words {
            ["start" | "enable" | "exec_start" | "restart", name]
            | ["setprop", "ctl.start" | "ctl.restart", name] => self.started.push(name.into()),
            ["mkdir", path, ..] => self.directories.push(path.into()),
            ["export", name, value] => self.exports.push((name.into(), value.into())),
            _ => {}
        }
    }
}

impl Service {
    fn take_option(&mut self, words: &[&str], line: u32) {
        match words {
            ["interface", "aidl", name] => self.interfaces.push((name.to_string(), line)),
            ["interface", interface, instance] => {
                self.hidl_interfaces.push((format!("{interface}/{instance}"), line))
            }
            ["seclabel", label] => self.seclabel = Some(label.to_string()),
            ["setenv", "LD_LIBRARY_PATH" | "LD_PRELOAD", _] => self.sets_library_path = true,
            ["disabled"] => self.is_disabled = true,
            ["override"] => self.is_override = true,
            ["updatable"] => self.is_updatable = true,
            _ => {}
        }
    }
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
            None if words.is_empty() && !continues => {}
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
                    interface a@1.0::I default\n  disabled\non boot\n  interface aidl stray\n  start a\n\
                    service b /bin/b\n\tseclabel u:r:b:s0\n onrestart restart c\n";
        let script = Script::parse(Path::new("f"), text);
        let [a, b] = &script.services[..] else { panic!() };
        assert_eq!((&*a.program, a.line, a.is_disabled), ("/bin/a", 2, true));
        assert_eq!(a.interfaces, [("one".into(), 4)]);
        assert_eq!(a.hidl_interfaces, [("a@1.0::I/default".into(), 5)]);
        assert_eq!((b.seclabel.as_deref(), b.is_disabled), (Some("u:r:b:s0"), false));
        assert_eq!(script.started, ["a", "c"]);
    }

    #[test]
    fn commands_make_directories_and_export_variables() {
        let text =
            "on init\n  mkdir \\\n \"/data/a\" 0700\n  # mkdir /data/b\n  export A b # note\n";
        let script = Script::parse(Path::new("f"), text);
        assert_eq!(script.directories, ["/data/a"]);
        assert_eq!(script.exports, [("A".into(), "b".into())]);
    }
}
