//! One rc file.

use super::words::{split, Quotes, Statement};
use crate::{text_file, Place};
use std::collections::HashSet;
use std::path::{Path, PathBuf};

/// Why init throws a service away. A place is that of the earlier service of its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// It is inside a quotation that begins on this line.
    Quoted(u32),
    /// The file's encoding, its line ends or a NUL byte hide it.
    Misread,
    /// Its file is a symbolic link.
    Linked,
    InvalidName,
    NoUser,
    CriticalOneshot,
    NameTaken(Place),
    NotUpdatable(Place),
    AcrossTreble(Place),
}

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
    /// Whether init reads its file only if the bootloader's properties lead to it.
    pub is_optional: bool,
    pub is_override: bool,
    /// Whether an APEX may override it.
    pub is_updatable: bool,
    /// Whether its environment tells the linker of more libraries.
    pub sets_library_path: bool,
    /// The APEX that its file is in.
    pub apex: Option<String>,
    /// Only those of [`Scripts::refused`](super::Scripts::refused) have one.
    #[doc(hidden)]
    pub refusal: Option<Refusal>,
    #[doc(hidden)]
    pub setup: Setup,
    pub(super) is_vendors: bool,
    pub(super) has_user: bool,
    pub(super) is_critical: bool,
    pub(super) is_oneshot: bool,
}

/// What init gives a service as it starts it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Setup {
    /// Their `${properties}` are not yet expanded.
    pub arguments: Vec<String>,
    pub environment: Vec<(String, String)>,
    /// The name of each, and its type, such as `stream` or `dgram+passcred`.
    pub sockets: Vec<(String, String)>,
    /// The path of each, and `r`, `w` or `rw`.
    pub files: Vec<(String, String)>,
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
        Script::of(file, split(text, Quotes::SpanLines).all)
    }

    /// What init makes of the file, and with a refusal, the services that only an editor shows.
    pub fn of_bytes(file: &Path, bytes: &[u8]) -> Script {
        let as_read = split(&String::from_utf8_lossy(bytes), Quotes::SpanLines);
        let mut script = Script::of(file, as_read.all);
        let as_meant = split(&text_file::decode(bytes).replace('\0', ""), Quotes::EndWithTheLine);
        let seen = HashSet::<_>::from_iter(script.services.iter().map(|it| it.name.clone()));
        for hidden in Script::of(file, as_meant.all).services {
            if !seen.contains(&hidden.name) {
                let quote = as_read.open_quotes.first().filter(|&&line| line <= hidden.line);
                let refusal = Some(quote.map_or(Refusal::Misread, |&line| Refusal::Quoted(line)));
                script.services.push(Service { refusal, ..hidden });
            }
        }
        script
    }

    fn of(file: &Path, statements: Vec<Statement>) -> Script {
        let mut script = Script::default();
        let mut is_in_service = false;
        for (line, words) in statements {
            let words = Vec::from_iter(words.iter().map(String::as_str));
            let current = script.services.last_mut().filter(|_| is_in_service);
            match (&words[..], current) {
                (["service", name, program, arguments @ ..], _) => {
                    is_in_service = true;
                    let arguments = arguments.iter().map(|word| word.to_string()).collect();
                    script.services.push(Service {
                        name: name.to_string(),
                        program: program.to_string(),
                        file: file.into(),
                        line,
                        setup: Setup { arguments, ..Setup::default() },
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
            ["setenv", name, value] => {
                self.sets_library_path |= matches!(*name, "LD_LIBRARY_PATH" | "LD_PRELOAD");
                self.setup.environment.push((name.to_string(), value.to_string()))
            }
            ["socket", name, kind, _mode, ..] => {
                self.setup.sockets.push((name.to_string(), kind.to_string()))
            }
            ["file", path, mode] => self.setup.files.push((path.to_string(), mode.to_string())),
            ["user", _] => self.has_user = true,
            ["critical", ..] => self.is_critical = true,
            ["oneshot"] => self.is_oneshot = true,
            ["disabled"] => self.is_disabled = true,
            ["override"] => self.is_override = true,
            ["updatable"] => self.is_updatable = true,
            _ => {}
        }
    }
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
