//! A fixture is a list of steps. Each is a line, and the indented lines after it are its body.
//!
//! | Step | What it does |
//! |---|---|
//! | `write FILE`, `append FILE` | Writes the body |
//! | `replace FILE` | Replaces the body's first line with its second, or with nothing |
//! | `remove PATH` | Removes a file or a directory |
//! | `mark FILE`, `utf16 FILE` | Saves the file as an editor on Windows may |
//! | `link FILE` | Makes a program that needs the body's libraries, and imports its other words |
//! | `compile FILE` | Compiles the phone's policy with `secilc` |
//! | `paste ARGUMENTS` | Runs `svcmgr lint`, and pastes each fix for SELinux into the overlay `new` |
//! | `daemon` | Stages a daemon for `why`. Each line of the body is a field of `StagedDaemon` |
//! | `run ARGUMENTS` | Runs `svcmgr`, with and without `--json` |

use crate::elf;
use crate::staged_daemon::StagedDaemon;
use serde_json::Value;
use std::fs;
use std::path::Path;
use svcmgr::diagnosis::facts::Daemon;

const INDENT: &str = "    ";

pub fn write(file: &str, content: impl AsRef<[u8]>) {
    fs::create_dir_all(Path::new(file).parent().unwrap()).unwrap();
    fs::write(file, content).unwrap();
}

fn read(file: &str) -> String {
    fs::read_to_string(file).unwrap()
}

/// Takes the steps in the current directory, and returns what its commands have printed.
pub fn play(fixture: &str) -> String {
    let mut transcript = String::new();
    let mut daemon = None;
    let mut lines = fixture.lines().filter(|line| !line.starts_with('#')).peekable();
    while let Some(step) = lines.next() {
        let mut body = String::new();
        while let Some(line) = lines.next_if(|line| line.starts_with(INDENT)) {
            body.extend([&line[INDENT.len()..], "\n"]);
        }
        match step.split_once(' ').unwrap_or((step, "")) {
            ("write", file) => write(file, body),
            ("append", file) => write(file, read(file) + &body),
            ("replace", file) => replace(file, &body),
            ("remove", path) => {
                fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)).unwrap()
            }
            ("mark", file) => write(file, format!("\u{feff}{}", read(file))),
            ("utf16", file) => write(file, utf16(&read(file))),
            ("link", file) => write(file, elf::program(&body)),
            ("compile", file) => compile(file),
            ("paste", arguments) => transcript += &paste(arguments),
            ("daemon", "") => daemon = Some(StagedDaemon::parse(&body)),
            ("run", arguments) => transcript += &run(arguments, daemon.as_ref()),
            _ => panic!("there is no step `{step}`"),
        }
    }
    transcript
}

fn replace(file: &str, body: &str) {
    let (old, new) = body.split_once('\n').unwrap();
    assert!(read(file).contains(old), "{file} does not hold {old}");
    write(file, read(file).replace(old, new.trim_end()));
}

fn compile(file: &str) {
    let mut secilc = std::process::Command::new("secilc");
    secilc.args(["-f", "/dev/null", "-o", file, "root/system/etc/selinux/plat_sepolicy.cil"]);
    assert!(secilc.status().unwrap().success());
}

fn paste(arguments: &str) -> String {
    let transcript = run(arguments, None);
    let text = transcript.split("exit status").next().unwrap();
    for (heading, file) in [
        ("vendor_sepolicy.cil: ", "vendor_sepolicy.cil"),
        ("add to file_contexts: ", "vendor_file_contexts"),
        ("add to service_contexts: ", "vendor_service_contexts"),
    ] {
        let pieces = text.lines().filter_map(|line| line.split_once(heading));
        let lines = String::from_iter(pieces.flat_map(|(_, piece)| [piece, "\n"]));
        write(&format!("new/vendor/etc/selinux/{file}"), lines);
    }
    transcript
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn run(arguments: &str, daemon: Option<&StagedDaemon>) -> String {
    let daemon = daemon.map(|it| it as &dyn Daemon);
    let run = |command: &str| svcmgr::commands::transcript(&shlex::split(command).unwrap(), daemon);
    let (text, status) = run(&format!("svcmgr {arguments}")).unwrap();
    let (json, json_status) = run(&format!("svcmgr --json {arguments}")).unwrap();
    assert_eq!(status, json_status, "{arguments}");
    if arguments.starts_with("lint") {
        check_report(&serde_json::from_str(&json).unwrap());
    }
    let json = String::from_iter(json.lines().map(unfolded));
    format!("$ svcmgr {arguments}\n{text}exit status {status}, and with --json:\n{json}\n")
}

/// What holds of every report of `lint`, whatever its snapshot says.
fn check_report(report: &Value) {
    let list = |value: &Value| value.as_array().unwrap().clone();
    for finding in list(&report["findings"]) {
        assert!(finding["consequence"].is_string() && finding["fix"].is_string(), "{finding}");
    }
    let unknown: usize =
        list(&report["unknown"]).iter().map(|it| list(&it["services"]).len()).sum();
    let counted = report["followed"].as_u64().unwrap() + unknown as u64;
    assert!(report["errors"] != 0 || report["services"] == counted, "{report:#}");
}

/// A line for each key of an answer and for each member of its lists, so that a change is easily read.
fn unfolded(line: &str) -> String {
    let Ok(Value::Object(answer)) = serde_json::from_str(line) else { return format!("{line}\n") };
    let mut lines = String::new();
    for (key, value) in answer {
        match value.as_array().filter(|members| !members.is_empty()) {
            Some(members) => lines.extend(members.iter().map(|it| format!("{key}[]: {it}\n"))),
            None => lines += &format!("{key}: {value}\n"),
        }
    }
    lines
}
