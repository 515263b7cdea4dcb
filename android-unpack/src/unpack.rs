//! From a file or a directory, through whatever is packed in it, to the partitions.

use crate::archive::Archive;
use crate::bytes::Bytes;
use crate::cache::{Cache, Unpacked};
use crate::destination::{holds, Job};
use crate::kind::Kind;
use crate::super_image::{self, LogicalPartition};
use crate::{file_system, limits, partitions, sparse, Contents};
use anyhow::{anyhow, bail, ensure, Context, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Chooses the slot of a super image that has both.
const SLOT_VARIABLE: &str = "SERVICEMANAGER_SLOT";

/// Whether this is a file of some packed kind, read or not, or a directory with an image in it.
pub fn is_packed(path: &Path) -> bool {
    let kind = |file: &Path| Bytes::open(file).and_then(|bytes| Kind::of(&bytes));
    if !path.is_dir() {
        return kind(path).is_ok_and(|kind| kind != Kind::Unknown);
    }
    let is_image = |file: &PathBuf| {
        let name = name_of(file);
        is_vital(&name)
            || kind(file).is_ok_and(|kind| kind.is_read() && is_worth_opening(&name, kind))
    };
    files_in(path).is_ok_and(|files| files.iter().any(is_image))
}

pub fn unpack(path: &Path, contents: Contents) -> Result<Unpacked> {
    let slot = std::env::var(SLOT_VARIABLE).unwrap_or_default();
    ensure!(["", "a", "b"].contains(&slot.as_str()), "{SLOT_VARIABLE} is a or b, not {slot}");
    let files = if path.is_dir() { files_in(path)? } else { vec![path.into()] };
    Cache::of_user()?.get(&files, &slot, contents, |job, root| {
        let mut device =
            Device { job, root, slot: &slot, found: BTreeMap::new(), notes: Vec::new() };
        match path.is_dir() {
            true => device.take_members(
                &mut Directory(path),
                files.iter().map(|it| name_of(it)).collect(),
                0,
            )?,
            false => device.take(&Bytes::open(path)?, &name_of(path), 0)?,
        }
        ensure!(
            !device.found.is_empty(),
            "it holds no system, vendor or other partition that can be told. If it is one, call it \
             system.img, vendor.img or the like"
        );
        Ok(device.notes)
    })
}

/// The fuzzer's way in: the readers of sparse and super images.
#[doc(hidden)]
pub fn fuzz_layouts(file: std::fs::File) -> Result<()> {
    let bytes = Bytes::of(file)?;
    let bytes = if Kind::of(&bytes)? == Kind::Sparse { sparse::expand(&bytes)? } else { bytes };
    for partition in super_image::partitions(&bytes, 0)? {
        Kind::of(&partition.bytes(&bytes)?)?;
    }
    Ok(())
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

fn files_in(directory: &Path) -> Result<Vec<PathBuf>> {
    let entries = directory.read_dir()?.collect::<Result<Vec<_>, _>>()?;
    let mut files =
        Vec::from_iter(entries.iter().map(|entry| entry.path()).filter(|it| it.is_file()));
    files.sort();
    Ok(files)
}

/// Whether the name says that the image is not whole without this member.
fn is_vital(name: &str) -> bool {
    let is_image = [".img", ".dat", ".bin"].iter().any(|ending| name.contains(ending));
    let stem = partitions::stem(name);
    is_image && (partitions::by_name(name).is_some() || stem == "super" || stem == "payload")
}

/// Apps and APEXes are zips too.
fn is_worth_opening(name: &str, kind: Kind) -> bool {
    let is_package =
        [".apk", ".jar", ".apex", ".capex"].iter().any(|ending| name.ends_with(ending));
    let is_left_out = partitions::is_of_no_use(name) || kind == Kind::Zip && is_package;
    !is_left_out
}

/// What holds images side by side.
trait Members {
    fn kind(&mut self, name: &str) -> Result<Kind>;
    fn bytes(&mut self, name: &str, job: &mut Job) -> Result<Bytes>;
}

struct Directory<'a>(&'a Path);

impl Members for Directory<'_> {
    fn kind(&mut self, name: &str) -> Result<Kind> {
        Kind::of(&Bytes::open(&self.0.join(name))?)
    }

    fn bytes(&mut self, name: &str, _: &mut Job) -> Result<Bytes> {
        Bytes::open(&self.0.join(name))
    }
}

impl Members for Archive {
    fn kind(&mut self, name: &str) -> Result<Kind> {
        Archive::kind(self, name)
    }

    fn bytes(&mut self, name: &str, job: &mut Job) -> Result<Bytes> {
        Archive::bytes(self, name, job)
    }
}

/// The root directory that is being put together.
struct Device<'a> {
    job: &'a mut Job,
    root: &'a Path,
    slot: &'a str,
    /// Each partition, and the name of what it came from.
    found: BTreeMap<&'static str, String>,
    notes: Vec<String>,
}

impl Device<'_> {
    fn take(&mut self, bytes: &Bytes, name: &str, nesting: usize) -> Result<()> {
        ensure!(nesting <= limits::NESTING, "it is packed more than {} deep", limits::NESTING);
        ensure!(
            !name.contains("sparsechunk"),
            "it is one part of an image: join the parts with `simg2img PART… super.img`"
        );
        self.job.progress.begin(name);
        match Kind::of(bytes)? {
            Kind::Zip => self.take_zip(&mut Archive::open(bytes)?, nesting + 1),
            Kind::Sparse => self.take(&sparse::expand(bytes)?, name, nesting + 1),
            Kind::Super => self.take_super(bytes),
            _ => {
                let files = file_system::extract(bytes, self.job)?;
                let partition = partitions::by_content(&files).or(partitions::by_name(name));
                let is_alone = nesting <= 1 && self.found.is_empty();
                let guess = || partitions::by_manifest(&files).filter(|_| is_alone);
                partition.or_else(guess).map_or(Ok(()), |it| self.mount(it, &files, name))
            }
        }
    }

    fn mount(&mut self, partition: &'static str, files: &Path, name: &str) -> Result<()> {
        if let Some(first) = self.found.get(partition) {
            self.notes.push(format!("{name} is not used, as {first} is the {partition} partition"));
            return Ok(());
        }
        self.found.insert(partition, name.into());
        partitions::mount(partition, files, self.root)
    }

    /// A fault matters unless another member has given what this one would have.
    fn take_members(
        &mut self,
        members: &mut dyn Members,
        mut names: Vec<String>,
        nesting: usize,
    ) -> Result<()> {
        let other_slot = if self.slot == "b" { "_a." } else { "_b." };
        names.sort_by_key(|name| {
            (partitions::stem(name) != "super", name.contains(other_slot), !is_vital(name))
        });
        let mut faults = Vec::new();
        let mut opened = 0;
        for name in names {
            if partitions::by_name(&name)
                .is_some_and(|partition| self.found.contains_key(partition))
            {
                continue;
            }
            let outcome = match members.kind(&name) {
                Ok(kind) if !is_worth_opening(&name, kind) => continue,
                Ok(kind) if kind.is_read() => {
                    opened += 1;
                    ensure!(opened <= limits::MEMBERS, "it has more than {} images", limits::MEMBERS);
                    self.job.progress.begin(&name);
                    let bytes = members.bytes(&name, self.job);
                    bytes.and_then(|bytes| self.take(&bytes, &name, nesting + 1))
                }
                Ok(_) if !is_vital(&name) => continue,
                Ok(_) if name.contains(".new.dat") => Err(anyhow!(
                    "it is a block update, which is not read: `brotli -d` and `sdat2img` make an image of it"
                )),
                Ok(kind) => Err(kind.refusal()),
                Err(fault) => Err(fault),
            };
            faults.extend(outcome.err().map(|fault| (name, fault)));
        }
        for (name, fault) in faults {
            let is_made_up_for = match partitions::by_name(&name) {
                Some(partition) => self.found.contains_key(partition),
                None if is_vital(&name) => false,
                None => !self.found.is_empty(),
            };
            let fault = fault.context(name);
            if !is_made_up_for {
                return Err(fault);
            }
            self.notes.push(format!("not read: {fault:#}"));
        }
        Ok(())
    }

    fn take_zip(&mut self, archive: &mut Archive, nesting: usize) -> Result<()> {
        ensure!(!archive.has("apex_manifest.pb"), "it is an APEX: name the image that holds it");
        let mut names = archive.names();
        match names.iter().filter_map(|name| tree_prefix(name)).min_by_key(|prefix| prefix.len()) {
            Some(prefix) => self.take_tree(archive, &names, prefix),
            None => {
                names.retain(|name| !name.ends_with('/'));
                self.take_members(archive, names, nesting)
            }
        }
    }

    /// A target-files zip, or an unpacked image that was zipped.
    fn take_tree(&mut self, archive: &mut Archive, names: &[String], prefix: &str) -> Result<()> {
        let mut destination = self.job.destination()?;
        for name in names {
            let Some(path) = name.strip_prefix(prefix) else { continue };
            let (top, rest) = path.split_once('/').unwrap_or((path, ""));
            let is_directory = path.contains('/');
            let top =
                match partitions::by_name(top).filter(|_| is_directory && !top.ends_with("_b")) {
                    Some(partition) => partition,
                    None if !is_directory || ["ROOT", "root", "apex"].contains(&top) => top,
                    None => continue,
                };
            let path = Path::new(top).join(rest).components().collect::<PathBuf>();
            if !top.is_empty() && !top.ends_with(".img") {
                archive.extract(name, &path, self.job, &mut destination)?;
            }
        }
        let tree = destination.root;
        for partition in partitions::PARTITIONS {
            let files = tree.join(partition);
            if holds(&tree, partition) && files.read_dir().is_ok_and(|mut it| it.next().is_some()) {
                self.mount(partition, &files, partition)?;
            }
        }
        for top in ["ROOT", "root"].into_iter().filter(|top| holds(&tree, top)) {
            partitions::add_missing(&tree.join(top), self.root)?;
        }
        partitions::add_missing(&tree, self.root)
    }

    fn take_super(&mut self, image: &Bytes) -> Result<()> {
        let has_files = |partition: &LogicalPartition| {
            let kind = partition.bytes(image).and_then(|bytes| Kind::of(&bytes));
            kind.is_ok_and(|kind| kind != Kind::Unknown)
        };
        let a = slot_partitions(image, 0, "_b");
        let b = slot_partitions(image, 1, "_a");
        let has_a = a.as_ref().is_ok_and(|it| it.iter().any(has_files));
        let has_b =
            b.as_ref().is_ok_and(|it| it.iter().any(|it| it.name.ends_with("_b") && has_files(it)));
        let chosen = match self.slot {
            "b" if !has_b => bail!("slot b of the super image is empty"),
            "b" => b?,
            "" if has_b && !has_a => b?,
            _ => a?,
        };
        if has_a && has_b && self.slot.is_empty() {
            self.notes.push(format!("slot a was read; {SLOT_VARIABLE}=b reads the other"));
        }
        for logical in chosen {
            let name = &logical.name;
            let Some(partition) = partitions::by_name(name) else { continue };
            self.job.progress.begin(name);
            let files =
                logical.bytes(image).and_then(|bytes| file_system::extract(&bytes, self.job));
            self.mount(partition, &files.with_context(|| format!("partition {name}"))?, name)?;
        }
        Ok(())
    }
}

/// Those that we read. Each slot's table lists the other's partitions too.
fn slot_partitions(image: &Bytes, slot: u64, other_suffix: &str) -> Result<Vec<LogicalPartition>> {
    let mut logical = super_image::partitions(image, slot)?;
    logical
        .retain(|it| !it.name.ends_with(other_suffix) && partitions::by_name(&it.name).is_some());
    Ok(logical)
}

/// What comes before the partition, in a name such as `dump/vendor/etc/…` or `SYSTEM/build.prop`.
fn tree_prefix(name: &str) -> Option<&str> {
    let parts = Vec::from_iter(name.splitn(4, '/'));
    let starts_partition = |at: &usize| match parts[*at..] {
        [top, next, ..] => {
            partitions::by_name(top).is_some()
                && ["etc", "bin", "build.prop", "system"].contains(&next)
        }
        _ => false,
    };
    let at = (0..parts.len().min(2)).find(starts_partition)?;
    Some(&name[..parts[..at].iter().map(|part| part.len() + 1).sum()])
}
