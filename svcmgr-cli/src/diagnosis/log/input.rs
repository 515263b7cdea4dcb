//! Where logs come from: files, directories, zips, standard input, and a device's own commands.

use super::index::Log;
use super::prefix::is_androids;
use super::{lines, wording};
use anyhow::{ensure, Context, Result};
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

struct Reading {
    log: Log,
    wordings: wording::Reader,
    /// Whether the input at hand has had a line that only Android writes.
    is_androids: bool,
}

impl Reading {
    fn new() -> Result<Reading> {
        Ok(Reading { log: Log::default(), wordings: wording::Reader::new()?, is_androids: false })
    }

    fn stream(&mut self, name: &str, input: impl Read) -> io::Result<()> {
        let mut count = 0;
        let mut text = String::new();
        lines::each(input, |number, line| {
            count = number;
            self.log.timeline.advance(line);
            let candidates = self.wordings.candidates(line);
            if candidates.is_empty() && self.is_androids {
                return;
            }
            text.clear();
            text += &String::from_utf8_lossy(line);
            text.push(' ');
            match self.wordings.read(&text, &candidates) {
                Some(statement) => {
                    self.is_androids = true;
                    self.log.add(statement, name, number, &text)
                }
                None => self.is_androids = self.is_androids || is_androids(&text),
            }
        })?;
        self.log.files.push((name.into(), count));
        Ok(())
    }

    fn path(&mut self, path: &Path) -> Result<()> {
        if path.as_os_str() == "-" {
            return Ok(self.stream("(input)", io::stdin())?);
        }
        if !path.is_dir() {
            return self.file(path);
        }
        let entries = path.read_dir()?.map(|entry| Ok(entry?.path()));
        let mut files = entries.collect::<io::Result<Vec<_>>>()?;
        files.retain(|file| file.is_file() && is_named_as_log(&file.to_string_lossy()));
        files.sort();
        files
            .iter()
            .try_for_each(|file| self.file(file).with_context(|| file.display().to_string()))
    }

    fn file(&mut self, path: &Path) -> Result<()> {
        let name = path.to_string_lossy();
        let mut file = File::open(path)?;
        let mut start = Vec::new();
        file.by_ref().take(4).read_to_end(&mut start)?;
        ensure!(
            !start.starts_with(b"\x1f\x8b"),
            "it is compressed: pipe it through zcat into --log -"
        );
        match &start[..] {
            b"PK\x03\x04" => self.zip(&name, file),
            start => Ok(self.stream(&name, start.chain(file))?),
        }
    }

    #[cfg(target_os = "android")]
    fn zip(&mut self, _: &str, _: File) -> Result<()> {
        anyhow::bail!("it is a zip: pipe it through `unzip -p` into --log -")
    }

    #[cfg(not(target_os = "android"))]
    fn zip(&mut self, name: &str, file: File) -> Result<()> {
        /// A bugreport's logs come to some hundred MiB.
        const MAX_GIBIBYTES: u64 = 4;
        let mut archive = zip::ZipArchive::new(file).context("the zip is damaged or cut short")?;
        let mut allowance = MAX_GIBIBYTES << 30;
        for index in 0..archive.len() {
            let Some(member) = archive.name_for_index(index).filter(|it| is_named_as_log(it))
            else {
                continue;
            };
            let member = format!("{name}/{member}");
            let mut content = archive.by_index(index)?.take(allowance);
            self.stream(&member, &mut content).context(member)?;
            allowance = content.limit();
            ensure!(allowance > 0, "its logs come to more than {MAX_GIBIBYTES} GiB");
        }
        Ok(())
    }

    /// Whether the command ran to its end.
    fn command(&mut self, words: &[&str]) -> Option<bool> {
        // logcat waits for a logd that is not there.
        let mut command = Command::new("timeout");
        command.arg("20").args(words).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().ok()?;
        let outcome = self.stream(words[0], child.stdout.take()?);
        Some(child.wait().ok()?.success() && outcome.is_ok())
    }
}

/// Of the files in a bugreport, in pstore, or in Cuttlefish's directory of logs.
fn is_named_as_log(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    let has_word =
        ["logcat", "kmsg", "dmesg", "ramoops", "console"].iter().any(|it| name.contains(it));
    has_word || name.ends_with(".txt") || name.ends_with(".log")
}

/// Each path is a file, a zip, a directory, or `-`.
pub fn read_named(paths: &[PathBuf]) -> Result<Log> {
    let mut reading = Reading::new()?;
    for path in paths {
        reading.is_androids = false;
        reading.path(path).with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(
            reading.is_androids,
            "{} is no Android log: it has no line of logcat's, of init's or of a service manager's",
            path.display()
        );
    }
    Ok(reading.log)
}

/// It has read nothing if the device shows this caller none of its logs.
pub fn read_device() -> Result<Log> {
    let mut reading = Reading::new()?;
    let logcat = ["logcat", "-d", "-b", "main", "-b", "system", "-b", "crash", "-b", "events"];
    let outcomes = [&["dmesg"][..], &logcat].map(|words| reading.command(words));
    Ok(if outcomes.contains(&Some(true)) { reading.log } else { Log::default() })
}
