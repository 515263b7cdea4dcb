//! Logs in Android's words, with invented names, and what `svcmgr why` makes of them.

use serde_json::Value;
use std::process::Command;

pub const COMPLETED: &str = "I SurfaceFlinger: Boot is finished (20000 ms)";
pub const SYSTEM_SERVER: &str = "I SystemServer: Entered the Android system server!";

/// A whole log: it has a line of no interest in each of its seconds, and too many to be an excerpt.
#[derive(Clone, Debug)]
pub struct Sketch {
    /// The second, the pid, and `LEVEL Tag: message`.
    pub lines: Vec<(u32, u32, String)>,
}

impl Sketch {
    pub fn lasting(seconds: u32) -> Sketch {
        let idle = |second| (second, 400, "I healthd: battery l=100".to_string());
        Sketch { lines: (0..=seconds).chain([0; 100]).map(idle).collect() }
    }

    /// One that begins as a boot does.
    pub fn booting(seconds: u32) -> Sketch {
        Sketch::lasting(seconds)
            .at(0, 1, "I init: init first stage started!")
            .at(1, 1, "I init: init second stage started!")
            .at(2, 1, "I init: starting service 'zygote'...")
    }

    pub fn at(self, second: u32, pid: u32, text: &str) -> Sketch {
        self.each([second], pid, text)
    }

    /// `text` may have several lines.
    pub fn each(mut self, seconds: impl IntoIterator<Item = u32>, pid: u32, text: &str) -> Sketch {
        for second in seconds {
            self.lines.extend(text.lines().map(|line| (second, pid, line.into())));
        }
        self.lines.sort_by_key(|line| line.0);
        self
    }

    /// A new process writes `text` in each of these seconds. `PID` in it is that process's.
    pub fn anew(self, seconds: impl IntoIterator<Item = u32>, text: &str) -> Sketch {
        seconds.into_iter().fold(self, |sketch, second| {
            let pid = 2000 + second;
            sketch.at(second, pid, &text.replace("PID", &pid.to_string()))
        })
    }

    pub fn waits(self, seconds: impl IntoIterator<Item = u32>, pid: u32, name: &str) -> Sketch {
        self.each(seconds, pid, &format!("W ServiceManager: Waited one second for {name}"))
    }

    /// `format` takes the second, the pid, the level, the tag and the message.
    pub fn written(&self, format: impl Fn(u32, u32, &str, &str, &str) -> String) -> String {
        let write = |(second, pid, text): &(u32, u32, String)| {
            let (tag, message) = text[2..].split_once(": ").unwrap();
            format(*second, *pid, &text[..1], tag, message) + "\n"
        };
        self.lines.iter().map(write).collect()
    }

    pub fn logcat(&self) -> String {
        self.written(|second, pid, level, tag, message| {
            format!("{} {pid:5} {pid:5} {level} {tag:8}: {message}", time(second))
        })
    }

    pub fn dmesg(&self) -> String {
        self.written(|second, _, _, tag, message| format!("[{second:5}.000000] {tag}: {message}"))
    }
}

pub fn time(second: u32) -> String {
    format!("01-02 {:02}:{:02}:{:02}.000", second / 3600, second / 60 % 60, second % 60)
}

pub struct Report {
    pub code: i32,
    pub out: String,
}

impl Report {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap()
    }

    pub fn causes(&self) -> Vec<String> {
        let json = self.json();
        let causes = json["causes"].as_array().unwrap().iter();
        causes.map(|cause| cause["text"].as_str().unwrap().into()).collect()
    }
}

/// Runs `svcmgr` beside these files, where no manager answers.
pub fn svcmgr(arguments: &str, files: &[(&str, &str)]) -> Report {
    let directory = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = directory.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_svcmgr"));
    command.args(["--device", "/dev/null"]).args(arguments.split(' ')).current_dir(&directory);
    let output = command.output().unwrap();
    Report { code: output.status.code().unwrap(), out: String::from_utf8(output.stdout).unwrap() }
}

pub fn why(log: &str) -> Report {
    svcmgr("--json why --log log", &[("log", log)])
}

#[track_caller]
pub fn assert_healthy(log: &str, opening: &str) {
    let report = why(log);
    assert_eq!(report.code, 0, "{}", report.out);
    assert_eq!(report.json()["boot"]["text"], opening);
}

/// There are as many causes as `causes` has, and each holds its text.
#[track_caller]
pub fn assert_causes(log: &str, causes: &[&str]) {
    let report = why(log);
    let found = report.causes();
    let are_right = found.iter().zip(causes).all(|(found, wanted)| found.contains(wanted));
    assert!(report.code == 1 && found.len() == causes.len() && are_right, "{found:#?}");
}
