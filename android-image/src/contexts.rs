//! `service_contexts`: which SELinux label each service name has.

use crate::{text_file, FaultKind, FileError, Image, Place};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::report::Label;
use binder_ipc::{answer, Release};
use foldhash::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

const FALLBACK: &str = "*";

#[derive(Clone, Debug, PartialEq, Eq)]
struct Line {
    context: Rc<str>,
    file: u32,
    number: u32,
}

/// A line as libselinux splits it.
struct Entry<'a> {
    name: &'a str,
    context: &'a str,
    /// A fault that stock loads all the same, so a device that has it must still boot.
    doubt: Option<String>,
}

impl Entry<'_> {
    fn parse(line: &str) -> Result<Option<Entry<'_>>, String> {
        let before_nul = line.split('\0').next().unwrap_or_default();
        let mut fields = before_nul.split(text_file::is_space).filter(|field| !field.is_empty());
        let Some(name) = fields.next().filter(|name| !name.starts_with('#')) else {
            return Ok(None);
        };
        let context = match fields.next() {
            Some(context) => context,
            None if line.contains('\0') => return Err(text_file::NUL_BYTE.into()),
            None => return Err(format!("`{name}` needs a context after it")),
        };
        let extra = fields.next().filter(|extra| !extra.starts_with('#'));
        let doubt = if !name.is_ascii() {
            Some(format!("`{name}` is not ASCII, so no service can have that name"))
        } else if context.contains('#') {
            Some(format!("the comment in `{context}` is read as part of the context: put a space before the #"))
        } else if context.split(':').count() < 3 || !context.is_ascii() {
            Some(format!("`{context}` is not user:role:type:level"))
        } else {
            extra.map(|extra| format!("`{extra}` after the context is ignored"))
        };
        Ok(Some(Entry { name, context, doubt }))
    }
}

#[derive(Debug, Default)]
pub struct Contexts {
    lines: HashMap<Box<str>, Line>,
    /// The line of `*`, at hand.
    fallback: Option<Line>,
    /// Up to Android 7 a line also labels every name that begins with its own.
    matches_prefixes: bool,
    files: Vec<PathBuf>,
    errors: Vec<FileError>,
    warnings: Vec<FileError>,
}

impl Contexts {
    /// Reads `files`, or if there are none, the dialect's own under `root`. A table with
    /// [`errors`](Self::errors) must not be used for decisions.
    pub fn load(files: &[PathBuf], root: &Path, dialect: Dialect) -> Contexts {
        Contexts::of(files, &Image::at(root), dialect)
    }

    /// As [`Self::load`], and then the files of the image's overlay.
    #[doc(hidden)]
    pub fn of(files: &[PathBuf], image: &Image, dialect: Dialect) -> Contexts {
        let matches_prefixes = dialect.release <= Release::V7;
        let mut contexts = Contexts { matches_prefixes, ..Contexts::default() };
        let mut files = if files.is_empty() { default_files(image, dialect) } else { files.into() };
        files.extend(image.additions(|name| match dialect.partition {
            Partition::Vendor => name.ends_with("vndservice_contexts"),
            Partition::System | Partition::Recovery => {
                name == "service_contexts" || name.ends_with("_service_contexts")
            }
        }));
        if files.is_empty() {
            let first = image.path(&candidates(image, dialect)[0][0]);
            let message =
                "neither this nor any other service_contexts file of the release can be read";
            contexts.errors.push(FileError::whole(&first, message));
        }
        for file in &files {
            match text_file::read(file) {
                Ok(bytes) => contexts.add(file, &bytes),
                Err(error) => contexts.errors.push(error),
            }
        }
        contexts
    }

    /// `hwservice_contexts`, whose names are like `package::IFoo`. With no such file it is empty.
    pub fn for_hidl(image: &Image) -> Contexts {
        let prefixes = ["plat", "system_ext", "product", "vendor", "nonplat", "odm"];
        let partitions = ["system", "system_ext", "product", "vendor", "vendor", "odm"];
        let mut contexts = Contexts::default();
        let own = partitions.into_iter().zip(prefixes).map(|(partition, prefix)| {
            image.path(format!("{partition}/etc/selinux/{prefix}_hwservice_contexts"))
        });
        for file in own.chain(image.additions(|name| name.ends_with("hwservice_contexts"))) {
            match text_file::read(&file) {
                Ok(bytes) => contexts.add(&file, &bytes),
                Err(error) => contexts.errors.extend(text_file::may_exist(&file).then_some(error)),
            }
        }
        contexts
    }

    /// The files of this dialect that are there, but that we cannot open. [`Self::load`] passes over them.
    pub fn unread(image: &Image, dialect: Dialect) -> Vec<FileError> {
        let files = candidates(image, dialect).into_iter().flatten().map(|path| image.path(path));
        let fault = |file: PathBuf| match text_file::open(&file) {
            Err(error) if !text_file::is_absent(&error) => Some(FileError::unread(&file, error)),
            _ => None,
        };
        files.filter_map(fault).collect()
    }

    /// Adds the lines of one file.
    pub fn add(&mut self, file: &Path, bytes: &[u8]) {
        let text = text_file::decode(bytes);
        self.files.push(file.into());
        let mut shared: HashSet<Rc<str>> = HashSet::default();
        for (number, line) in (1..).zip(text.lines()) {
            let fault = |message: String| FileError::at(file, number, message);
            let Entry { name, context, doubt } = match Entry::parse(line) {
                Ok(Some(entry)) => entry,
                Ok(None) => continue,
                Err(message) => {
                    self.errors.push(fault(message));
                    continue;
                }
            };
            self.warnings.extend(doubt.map(fault));
            // No service can have such a name, and two of them may have decoded to the same text.
            if !name.is_ascii() {
                continue;
            }
            match self.lines.get(name) {
                Some(earlier) if *earlier.context == *context => {
                    let fault = fault(format!("repeats {}", self.place(earlier)));
                    self.warnings.push(fault.of_kind(FaultKind::RepeatedLabel))
                }
                Some(earlier) => {
                    let place = self.place(earlier);
                    let fault =
                        fault(format!("`{name}` is already {} at {place}", earlier.context));
                    self.errors.push(fault.of_kind(FaultKind::SecondLabel(name.into())))
                }
                None => {
                    let context = shared.get(context).cloned().unwrap_or_else(|| context.into());
                    shared.insert(context.clone());
                    let file = self.files.len() as u32 - 1;
                    self.lines.insert(name.into(), Line { context, file, number });
                }
            }
        }
        self.fallback = self.lines.get(FALLBACK).cloned();
    }

    fn place(&self, line: &Line) -> Place {
        Place::at(&self.files[line.file as usize], line.number)
    }

    pub fn errors(&self) -> &[FileError] {
        &self.errors
    }

    pub fn warnings(&self) -> &[FileError] {
        &self.warnings
    }

    /// The label's context alone. Lines of one file with the same context share it.
    pub fn context(&self, name: &str) -> Option<&Rc<str>> {
        self.line(name).map(|line| &line.context)
    }

    fn line(&self, name: &str) -> Option<&Line> {
        self.own_line(name).or(self.fallback.as_ref())
    }

    fn own_line(&self, name: &str) -> Option<&Line> {
        if !self.matches_prefixes {
            return self.lines.get(name);
        }
        (1..=name.len()).rev().find_map(|length| self.lines.get(name.get(..length)?))
    }

    pub fn label(&self, name: &str) -> Option<Label> {
        self.line(name).map(|line| self.describe(line))
    }

    /// Each line's name and label, in no order.
    pub fn entries(&self) -> impl Iterator<Item = (&str, Label)> {
        self.lines.iter().map(|(name, line)| (&**name, self.describe(line)))
    }

    /// Each line's name, in no order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.lines.keys().map(|name| &**name)
    }

    /// The files that were read.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    fn describe(&self, line: &Line) -> Label {
        answer!(Label {
            context: line.context.to_string(),
            file: self.place(line).file,
            line: line.number,
            is_default: self.fallback.as_ref() == Some(line),
        })
    }
}

/// Unreadable files are skipped, as stock does: some releases' policy hides the vendor's.
fn default_files(image: &Image, dialect: Dialect) -> Vec<PathBuf> {
    let first_readable = |choices: Vec<String>| {
        choices.iter().map(|path| image.path(path)).find(|path| text_file::open(path).is_ok())
    };
    candidates(image, dialect).into_iter().filter_map(first_readable).collect()
}

/// The files in order, each with its alternatives.
fn candidates(image: &Image, dialect: Dialect) -> Vec<Vec<String>> {
    let on = |partition: &str, prefix: &str| {
        let name = format!("{prefix}service_contexts");
        vec![format!("{partition}/etc/selinux/{name}"), name]
    };
    let release = dialect.release;
    if dialect.partition == Partition::Vendor {
        return vec![vec![
            "vendor/etc/selinux/vndservice_contexts".into(),
            "vndservice_contexts".into(),
        ]];
    }
    if release <= Release::V7 {
        return vec![vec!["service_contexts".into()]];
    }
    let vendor = match release {
        Release::V8 => on("vendor", "nonplat_"),
        _ if release < Release::V13 => [on("vendor", "vendor_"), on("vendor", "nonplat_")].concat(),
        _ => on("vendor", "vendor_"),
    };
    // On 8.1 with Treble, the policy keeps the daemon from the vendor's file.
    let is = |name, value| image.property(name).is_some_and(|it| it == value);
    let is_hidden = release == Release::V8
        && is("ro.build.version.sdk", "27")
        && is("ro.treble.enabled", "true");

    let mut files = vec![on("system", "plat_")];
    if matches!(release, Release::V13 | Release::V14) {
        files.push(vec!["dev/selinux/apex_service_contexts".into()]);
    }
    if release >= Release::V11 {
        files.push(on("system_ext", "system_ext_"));
    }
    if release >= Release::V10 {
        files.push(on("product", "product_"));
    }
    if !is_hidden {
        files.push(vendor);
    }
    if release >= Release::V14 {
        files.push(vec!["odm/etc/selinux/odm_service_contexts".into()]);
    }
    files
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;

    const CLEAN: &str = "* u:object_r:default:s0\nmedia.player u:object_r:media:s0\n";

    fn parse(bytes: &[u8]) -> Contexts {
        let mut contexts = Contexts::default();
        contexts.add(Path::new("f"), bytes);
        contexts
    }

    fn context(contexts: &Contexts, name: &str) -> String {
        contexts.label(name).unwrap().context
    }

    #[test]
    fn a_name_matches_exactly_or_falls_to_the_star() {
        let contexts = parse(CLEAN.as_bytes());
        let label = contexts.label("media.player").unwrap();
        assert_eq!(
            (&*label.context, label.line, label.is_default),
            ("u:object_r:media:s0", 2, false)
        );
        for name in ["media", "media.player2", "media.player\0", "\u{16d}edia.player"] {
            assert_eq!(context(&contexts, name), "u:object_r:default:s0");
        }
        assert_eq!(parse(b"a u:r:t").label("b"), None);
    }

    #[test]
    fn the_way_a_file_was_saved_changes_nothing() {
        let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
        let saved = [
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            marked.into_bytes(),
            CLEAN.replace('\n', "\r").into_bytes(),
            CLEAN.replace(' ', "\t \t").replace('\n', " # note\n").into_bytes(),
            [b"# caf\xe9\n", CLEAN.trim_end().as_bytes(), b" #caf\xe9\0x"].concat(),
        ];
        for bytes in saved {
            let contexts = parse(&bytes);
            assert_eq!((contexts.errors(), contexts.warnings()), (&[][..], &[][..]));
            assert_eq!(context(&contexts, "media.player"), "u:object_r:media:s0");
            assert_eq!(context(&contexts, "other"), "u:object_r:default:s0");
        }
    }

    #[test]
    fn every_fault_has_its_file_and_line() {
        let contexts = parse(b"a u:r:a\n\nlonely\na u:r:b\na u:r:a\nb u:r:b c\n");
        let texts = |faults: &[FileError]| faults.iter().map(|e| e.to_string()).collect::<Vec<_>>();
        assert_eq!(
            texts(contexts.errors()),
            ["f:3: `lonely` needs a context after it", "f:4: `a` is already u:r:a at f:1"]
        );
        assert_eq!(
            texts(contexts.warnings()),
            ["f:5: repeats f:1", "f:6: `c` after the context is ignored"]
        );
        assert_eq!(
            texts(parse(b"a\0 \0").errors()),
            ["f:1: the file has a NUL byte: save it as UTF-8"]
        );
    }

    #[test]
    fn lines_split_as_in_libselinux() {
        let contexts = parse(b"a#b u:r:a\nc u:r:c#note\n\xe9 u:r:x\n\xe8 u:r:y\nd\ru:r:d\0 x\n");
        assert_eq!(contexts.errors(), []);
        let found = ["a#b", "c", "d"].map(|name| context(&contexts, name));
        assert_eq!(found, ["u:r:a", "u:r:c#note", "u:r:d"]);
        assert_eq!(contexts.label("\u{fffd}"), None);
        let lines = contexts.warnings().iter().map(|warning| warning.line.unwrap());
        assert_eq!(Vec::from_iter(lines), [2, 3, 4]);
    }

    #[test]
    fn each_release_reads_its_own_files_in_order() {
        let root = tempfile::tempdir().unwrap();
        for file in [
            "service_contexts",
            "plat_service_contexts",
            "dev/selinux/apex_service_contexts",
            "system_ext/etc/selinux/system_ext_service_contexts",
            "product/etc/selinux/product_service_contexts",
            "vendor/etc/selinux/vendor_service_contexts",
            "vendor/etc/selinux/nonplat_service_contexts",
            "vendor/etc/selinux/vndservice_contexts",
            "odm/etc/selinux/odm_service_contexts",
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }
        let read = |release, partition| {
            let files = default_files(&Image::at(root.path()), Dialect { release, partition });
            let names = files.iter().map(|file| file.file_name().unwrap().to_str().unwrap());
            names.collect::<Vec<_>>().join(" ").replace("_service_contexts", "")
        };
        for (release, expected) in [
            (Release::V7, "service_contexts"),
            (Release::V8, "plat nonplat"),
            (Release::V9, "plat vendor"),
            (Release::V10, "plat product vendor"),
            (Release::V12, "plat system_ext product vendor"),
            (Release::V13, "plat apex system_ext product vendor"),
            (Release::V14, "plat apex system_ext product vendor odm"),
            (Release::V16, "plat system_ext product vendor odm"),
        ] {
            assert_eq!(read(release, Partition::System), expected);
        }
        assert_eq!(read(Release::V8, Partition::Vendor), "vndservice_contexts");
    }
}
