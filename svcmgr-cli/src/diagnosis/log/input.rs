//! Where logs come from: files, directories, zips, standard input, and a device's own commands.

use super::boot::Boot;
use super::file::{self, Kind, LogFile};
use super::index::{Log, Origin};
use anyhow::{bail, ensure, Context, Result};
use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// Of all that is unpacked. A bugreport's logs come to some hundred MiB.
#[cfg(not(target_os = "android"))]
const MAX_GIBIBYTES: u64 = 4;
/// Of all logs together: incidents, programs that have died, and boots.
const MAX_THINGS: usize = 100_000;
const MAX_DEPTH: usize = 8;
const ZIP: &[u8] = b"PK\x03\x04";
const GZIP: &[u8] = b"\x1f\x8b";

/// How a file has come to be read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Choice {
    Named,
    /// It is in a zip or a directory, among files that may be anything.
    Found,
}

#[derive(Default)]
struct Reading {
    files: Vec<LogFile>,
    /// Those that were found, and are no Android logs.
    others: Vec<String>,
    things: usize,
    #[cfg(not(target_os = "android"))]
    unpacked: u64,
}

fn start_of(input: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    input.take(8192).read_to_end(&mut start)?;
    Ok(start)
}

/// UTF-16 has a NUL in every other byte, and pstore has some bytes spoilt.
fn is_text(start: &[u8]) -> bool {
    let is_plain = |byte: &&u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let plain = start.iter().filter(is_plain).count();
    let nuls = start.iter().filter(|&&byte| byte == 0).count();
    plain * 3 > start.len() && plain * 4 > (start.len() - nuls) * 3
}

/// A device keeps its old crashes and logs, and they are packed with the present ones.
fn leave_old_files_behind(files: &mut [LogFile]) {
    /// What dumpstate puts beside its report. Any other log there may be newer than the report.
    const ATTACHMENTS: [&str; 2] = ["FS", "dumpstate_board.txt"];
    let bugreports = files.iter().filter(|it| it.kind == Kind::Bugreport);
    let beside =
        |report: &LogFile| ATTACHMENTS.map(|it| Path::new(&report.name).with_file_name(it));
    let attachments = HashSet::<PathBuf>::from_iter(bugreports.flat_map(beside));
    let has_a_log = files.iter().any(|it| it.kind != Kind::Tombstone);
    let is_old = |file: &&mut LogFile| match file.kind {
        Kind::Bugreport => false,
        Kind::Log => Path::new(&file.name).ancestors().any(|it| attachments.contains(it)),
        Kind::Tombstone => has_a_log,
    };
    files.iter_mut().filter(is_old).flat_map(|it| &mut it.boots).for_each(Boot::leave_behind);
}

impl Reading {
    fn path(&mut self, path: &Path) -> Result<()> {
        let first = self.files.len();
        match path.as_os_str() == "-" {
            true => self.stream("(input)", &mut io::stdin(), Choice::Named)?,
            false if path.is_dir() => self.directory(path, MAX_DEPTH)?,
            false => self.file(path, Choice::Named)?,
        }
        let files = &mut self.files[first..];
        ensure!(
            !files.is_empty(),
            "it is no Android log: it has no line of logcat's, of init's or of a service manager's"
        );
        leave_old_files_behind(files);
        Ok(())
    }

    fn directory(&mut self, path: &Path, depth: usize) -> Result<()> {
        let entries = path.read_dir()?.map(|entry| Ok(entry?.path()));
        let mut paths = entries.collect::<io::Result<Vec<_>>>()?;
        paths.sort();
        for path in paths {
            let outcome = if path.is_file() {
                self.file(&path, Choice::Found)
            } else if path.is_dir() && !path.is_symlink() && depth > 0 {
                self.directory(&path, depth - 1)
            } else {
                self.others.push(path.display().to_string());
                Ok(())
            };
            outcome.with_context(|| path.display().to_string())?;
        }
        Ok(())
    }

    fn file(&mut self, path: &Path, choice: Choice) -> Result<()> {
        let name = path.to_string_lossy();
        let mut file = File::open(path)?;
        let start = start_of(&mut file)?;
        match start.starts_with(ZIP) {
            true => self.zip(&name, file),
            false => self.stream(&name, &mut start.chain(file), choice),
        }
    }

    fn stream(&mut self, name: &str, input: &mut dyn Read, choice: Choice) -> Result<()> {
        let start = start_of(input)?;
        match start.starts_with(GZIP) {
            true => self.gzip(name, &mut start.chain(input), choice),
            false => self.text(name, &mut start.chain(input), choice),
        }
    }

    fn text(&mut self, name: &str, input: &mut dyn Read, choice: Choice) -> Result<()> {
        let start = start_of(input)?;
        let is_archive = start.starts_with(ZIP) || start.get(257..262) == Some(b"ustar");
        let file = match choice {
            Choice::Named if is_archive => {
                bail!("it is an archive: unpack it, and name the directory")
            }
            Choice::Found if is_archive || !is_text(&start) => LogFile::default(),
            _ => file::read(name, start.chain(input))?,
        };
        if !file.is_androids {
            self.others.push(name.into());
            return Ok(());
        }
        self.things += file.boots.iter().map(Boot::size).sum::<usize>();
        ensure!(
            self.things <= MAX_THINGS,
            "the logs have more than {MAX_THINGS} different events: name fewer logs"
        );
        self.files.push(file);
        Ok(())
    }

    #[cfg(target_os = "android")]
    fn zip(&mut self, _: &str, _: File) -> Result<()> {
        bail!("it is a zip: pipe it through `unzip -p` into --log -")
    }

    #[cfg(target_os = "android")]
    fn gzip(&mut self, _: &str, _: &mut dyn Read, _: Choice) -> Result<()> {
        bail!("it is compressed: pipe it through zcat into --log -")
    }

    #[cfg(not(target_os = "android"))]
    fn zip(&mut self, name: &str, file: File) -> Result<()> {
        let mut archive = zip::ZipArchive::new(file).context("the zip is damaged or cut short")?;
        for index in 0..archive.len() {
            let mut member = archive.by_index(index)?;
            let name = format!("{name}/{}", member.name());
            if member.is_file() {
                let read = |this: &mut Self, input: &mut dyn Read| {
                    this.stream(&name, input, Choice::Found)
                };
                self.unpack(&mut member, read).with_context(|| name.clone())?;
            }
        }
        Ok(())
    }

    #[cfg(not(target_os = "android"))]
    fn gzip(&mut self, name: &str, input: &mut dyn Read, choice: Choice) -> Result<()> {
        let mut content = flate2::read::MultiGzDecoder::new(input);
        self.unpack(&mut content, |this, input| this.text(name, input, choice))
            .context("in its gzip")
    }

    #[cfg(not(target_os = "android"))]
    fn unpack(
        &mut self,
        content: &mut dyn Read,
        read: impl FnOnce(&mut Self, &mut dyn Read) -> Result<()>,
    ) -> Result<()> {
        let allowance = (MAX_GIBIBYTES << 30).saturating_sub(self.unpacked);
        let mut content = content.take(allowance);
        read(self, &mut content)?;
        self.unpacked += allowance - content.limit();
        ensure!(content.limit() > 0, "the logs come to more than {MAX_GIBIBYTES} GiB");
        Ok(())
    }

    /// Whether the command ran to its end.
    fn command(&mut self, words: &[&str]) -> Option<bool> {
        // logcat waits for a logd that is not there.
        let mut command = Command::new("timeout");
        command.arg("20").args(words).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn().ok()?;
        let file = file::read(words[0], child.stdout.take()?);
        let is_whole = child.wait().ok()?.success() && file.is_ok();
        self.files.extend(file);
        Some(is_whole)
    }
}

/// Each path is a file, a zip, a directory, or `-`.
pub fn read_named(paths: &[PathBuf]) -> Result<Log> {
    if paths.is_empty() {
        return Ok(Log::default());
    }
    let mut reading = Reading::default();
    for path in paths {
        reading.path(path).with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(Log::new(reading.files, reading.others, Origin::Saved))
}

/// It has read nothing if the device shows this caller none of its logs.
pub fn read_device() -> Log {
    let mut reading = Reading::default();
    let logcat = ["logcat", "-d", "-b", "main", "-b", "system", "-b", "crash", "-b", "events"];
    let outcomes = [&["dmesg"][..], &logcat].map(|words| reading.command(words));
    match outcomes.contains(&Some(true)) {
        true => Log::new(reading.files, Vec::new(), Origin::Device),
        false => Log::default(),
    }
}

/// For fuzzing.
pub fn read_text(mut text: &[u8]) -> Result<Log> {
    let mut reading = Reading::default();
    reading.stream("log", &mut text, Choice::Named)?;
    Ok(Log::new(reading.files, reading.others, Origin::Saved))
}
