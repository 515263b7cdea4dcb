//! From a file or a directory, through whatever is packed in it, to the partitions.

use crate::archive::Archive;
use crate::bytes::Bytes;
use crate::cache::{Cache, Unpacked};
use crate::destination::{holds, Job};
use crate::kind::Kind;
use crate::partitions::is_vital;
use crate::super_image::{self, LogicalPartition};
use crate::tree_in_zip::TreeInZip;
use crate::{file_system, limits, partitions, sparse, Contents};
use anyhow::{bail, ensure, Context, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Chooses the slot of a super image that has both.
const SLOT_VARIABLE: &str = "SERVICEMANAGER_SLOT";

/// Whether this is a file of some packed kind, read or not, or a directory with an image in it.
pub fn is_packed(path: &Path) -> bool {
    match path.is_dir() {
        true => images_in(path).is_ok_and(|images| !images.is_empty()),
        false => kind_of(path).is_ok_and(|kind| kind != Kind::Unknown),
    }
}

/// The files of a directory that are named as partitions' images, and the partition of each. One
/// that holds several, as a super image does, has none.
pub fn partition_images(directory: &Path) -> Vec<(PathBuf, Option<&'static str>)> {
    let files = files_in(directory).into_iter().flatten();
    let images = files.filter(|file| is_vital(&name_of(file)));
    images.map(|file| (file.clone(), partitions::by_name(&name_of(&file)))).collect()
}

pub fn unpack(path: &Path, contents: Contents) -> Result<Unpacked> {
    let slot = std::env::var(SLOT_VARIABLE).unwrap_or_default();
    ensure!(["", "a", "b"].contains(&slot.as_str()), "{SLOT_VARIABLE} is a or b, not {slot}");
    let files = if path.is_dir() { images_in(path)? } else { vec![path.into()] };
    Cache::of_user()?.get(&files, &slot, contents, |job, root| {
        let mut device =
            Device { job, root, slot: &slot, found: BTreeMap::new(), notes: Vec::new() };
        match path.is_dir() {
            true => device.take_members(
                &mut Directory(path),
                files.iter().map(|it| name_of(it)).collect(),
                Packing::ALONE,
            )?,
            false => device.take(&Bytes::open(path)?, &name_of(path), Packing::ALONE)?,
        }
        ensure!(
            !device.found.is_empty(),
            "no system, vendor or other partition was recognised in it. If it is one, call it \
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

fn kind_of(file: &Path) -> Result<Kind> {
    Kind::of(&Bytes::open(file)?)
}

/// The files that will be read, and so all that the result depends on.
fn images_in(directory: &Path) -> Result<Vec<PathBuf>> {
    let is_image = |file: &PathBuf| {
        let name = name_of(file);
        let is_of_use = |kind: Kind| kind.is_read() && is_worth_opening(&name, kind);
        let is_named_as_one = name.ends_with(".img") || name.ends_with(".zip");
        is_vital(&name) || kind_of(file).map_or(is_named_as_one, is_of_use)
    };
    Ok(files_in(directory)?.into_iter().filter(is_image).collect())
}

fn files_in(directory: &Path) -> Result<Vec<PathBuf>> {
    let entries = directory.read_dir()?.collect::<Result<Vec<_>, _>>()?;
    let mut files =
        Vec::from_iter(entries.iter().map(|entry| entry.path()).filter(|it| it.is_file()));
    files.sort();
    Ok(files)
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
        kind_of(&self.0.join(name))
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

/// What is around some bytes.
#[derive(Clone, Copy)]
struct Packing {
    /// How many zips and sparse images.
    depth: usize,
    /// Whether they are all that the user has named.
    is_alone: bool,
}

impl Packing {
    const ALONE: Packing = Packing { depth: 0, is_alone: true };

    fn deeper(self) -> Result<Packing> {
        ensure!(self.depth < limits::NESTING, "it is packed more than {} deep", limits::NESTING);
        Ok(Packing { depth: self.depth + 1, ..self })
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
    fn take(&mut self, bytes: &Bytes, name: &str, packing: Packing) -> Result<()> {
        ensure!(
            !name.contains("sparsechunk"),
            "it is one part of an image: join the parts with `simg2img PART… super.img`"
        );
        self.job.progress.begin(name);
        match Kind::of(bytes)? {
            Kind::Zip => self.take_zip(&mut Archive::open(bytes)?, packing.deeper()?),
            Kind::Sparse => self.take(&sparse::expand(bytes)?, name, packing.deeper()?),
            Kind::Super => self.take_super(bytes),
            _ => {
                let files = file_system::extract(bytes, self.job)?;
                let partition = partitions::by_content(&files).or(partitions::by_name(name));
                let is_alone = packing.is_alone && self.found.is_empty();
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

    fn has(&self, name: &str) -> bool {
        partitions::by_name(name).is_some_and(|partition| self.found.contains_key(partition))
    }

    /// Any member that we cannot read may be a partition, so it fails the whole. One in a form that
    /// we never read does so unless another has given its partition.
    fn take_members(
        &mut self,
        members: &mut dyn Members,
        mut names: Vec<String>,
        packing: Packing,
    ) -> Result<()> {
        let other_slot = if self.slot == "b" { "_a." } else { "_b." };
        names.sort_by_key(|name| {
            (partitions::stem(name) != "super", name.contains(other_slot), !is_vital(name))
        });
        let packing = Packing { is_alone: packing.depth == 0, ..packing };
        let mut refused = Vec::new();
        let mut opened = 0;
        for name in names {
            if self.has(&name) {
                continue;
            }
            let kind = members.kind(&name).with_context(|| name.clone())?;
            if kind.is_read() && is_worth_opening(&name, kind) {
                opened += 1;
                ensure!(opened <= limits::MEMBERS, "it has more than {} images", limits::MEMBERS);
                self.job.progress.begin(&name);
                let bytes = members.bytes(&name, self.job);
                bytes.and_then(|bytes| self.take(&bytes, &name, packing)).context(name)?;
            } else if is_vital(&name) {
                refused.push((name, kind));
            }
        }
        match refused.into_iter().find(|(name, _)| !self.has(name)) {
            Some((name, _)) if name.contains(".new.dat") => bail!(
                "{name}: it is a block update, which is not read: `brotli -d` and `sdat2img` make an image of it"
            ),
            Some((name, kind)) => Err(kind.refusal().context(name)),
            None => Ok(()),
        }
    }

    /// A target-files zip has each partition twice, and its tree is the quicker to read. A zip for
    /// flashing has images, and a few loose files that are no partition.
    fn take_zip(&mut self, archive: &mut Archive, packing: Packing) -> Result<()> {
        ensure!(!archive.has("apex_manifest.pb"), "it is an APEX: name the image that holds it");
        let mut names = archive.names();
        let tree = TreeInZip::find(&names);
        names.retain(|name| !name.ends_with(['/', '\\']));
        let Some(tree) = tree else { return self.take_members(archive, names, packing) };
        names.retain(|name| !tree.holds(name));
        if tree.is_whole {
            self.take_tree(archive, &tree)?;
            let is_lacking = !self.has("system") || !self.has("vendor");
            names.retain(|it| is_vital(it) && (is_lacking || partitions::by_name(it).is_some()));
            return self.take_members(archive, names, packing);
        }
        let before = self.found.len();
        self.take_members(archive, names, packing)?;
        match self.found.len() == before {
            true => self.take_tree(archive, &tree),
            false => Ok(()),
        }
    }

    fn take_tree(&mut self, archive: &mut Archive, tree: &TreeInZip) -> Result<()> {
        let tree = tree.extract(archive, self.job)?;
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
