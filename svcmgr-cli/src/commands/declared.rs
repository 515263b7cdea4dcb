//! `declared`.

use super::file_errors::describe;
use super::image_options::{or_booted, ImageOptions};
use crate::diagnosis::facts::ParsedImage;
use crate::global_options::GlobalOptions;
use crate::pattern::matches;
use crate::terminal::output::Output;
use crate::terminal::table;
use crate::verdict::Verdict;
use android_image::vintf::{self, Declarations, Entries, Entry, Format, Instance, Sku};
use android_image::{Contents, Place};
use anyhow::{bail, Result};
use binder_ipc::dialect::Partition;
use serde_json::{json, Value};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// List what the VINTF manifests declare, and any errors in them
#[derive(Debug, clap::Args)]
#[command(
    after_help = "The exit status is 0 if something is declared, 1 if nothing is, and 2 if a file is bad."
)]
pub struct Arguments {
    /// Show only the names that contain this text, or that match it if it has * or ?
    pattern: Option<String>,
    /// Read only this manifest, and no image. It may be repeated
    #[arg(long, value_name = "FILE")]
    manifest: Vec<PathBuf>,
    /// Read this Android image. An image is a directory, an .img file or a zip. If it is repeated,
    /// a later image replaces the partitions that it has. The default is /, or inside `binder-shim
    /// boot` the booted image
    #[arg(long, visible_alias = "image", value_name = "IMAGE", conflicts_with = "manifest")]
    root: Vec<PathBuf>,
    #[command(flatten)]
    image: ImageOptions,
}

/// Without its vendor manifest, none of an image's vendor fragments are read either.
fn check_skus(image: &ParsedImage, out: &Output) -> Result<()> {
    for sku in [Sku::Vendor, Sku::Odm] {
        match image.open_choice(sku) {
            Some(choice) if !Sku::Vendor.has_manifest(&image.files) => bail!("{choice}"),
            Some(choice) => out.note(choice),
            None => {}
        }
    }
    Ok(())
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let recipe = or_booted(arguments.image.recipe(&arguments.root));
    let image = ParsedImage::open(&recipe, Contents::Configuration, Partition::System, global)?;
    let release = image.dialect.release;
    let reads_image = arguments.manifest.is_empty();
    let mut sets = Vec::new();
    let mut entries = Vec::new();
    let mut objections = Vec::new();
    if reads_image {
        check_skus(&image, out)?;
        sets.push(Declarations::of(&image.files, image.dialect));
        entries = Entries::of(&image.files, image.dialect).entries;
        objections = vintf::objections(&image.files, image.dialect);
    }
    for file in &arguments.manifest {
        sets.push(Declarations::from_file(file, release));
        entries.extend(Entries::from_file(file).entries);
        objections.extend(vintf::objections_to_file(file, release));
    }
    for objection in &mut objections {
        objection.message += "; the stock daemon would void the whole manifest";
    }
    let errors: Vec<_> = sets.iter().flat_map(Declarations::errors).collect();
    let warnings: Vec<_> =
        sets.iter().flat_map(Declarations::warnings).chain(&objections).collect();
    let summary = (reads_image && !image.files.is_own_root()).then(|| image.summary());
    if let Some(summary) = summary.as_ref().filter(|_| !out.is_json) {
        out.note(summary.to_string());
    }
    let not_read = if reads_image { image.files.all_notes() } else { Vec::new() };
    let wanted = |instance: &&Instance| matches(arguments.pattern.as_deref(), &instance.name);
    let mut instances: Vec<_> =
        sets.iter().flat_map(Declarations::instances).filter(wanted).collect();
    instances.sort_by_key(|instance| &instance.name);
    let versions =
        BTreeMap::from_iter(entries.iter().map(|it| (it.name(), it.version.to_string())));
    let version = |instance: &Instance| versions.get(&instance.name).cloned();
    entries.retain(|it| {
        it.format == Format::Hidl && matches(arguments.pattern.as_deref(), &it.name())
    });
    entries.sort_by_cached_key(Entry::name);
    let value = json!({
        "instances": Vec::from_iter(instances.iter().map(|it| instance_as_json(it, version(it)))),
        "hidl": Vec::from_iter(entries.iter().map(hidl_as_json)),
        "errors": describe(errors.clone()),
        "warnings": describe(warnings.clone()),
        "tree": summary,
        "not_read": not_read,
    });
    out.either(&value, |out| {
        warnings.iter().for_each(|warning| out.note(format!("warning: {warning}")));
        errors.iter().for_each(|error| out.note(error.to_string()));
        not_read.iter().for_each(|note| out.note(note));
        if instances.is_empty() && entries.is_empty() {
            return out.note("no instances are declared");
        }
        let rows = instances.iter().map(|it| instance_as_row(it, version(it)));
        let rows = Vec::from_iter(rows.chain(entries.iter().map(hidl_as_row)));
        table::print(out, ["NAME", "FILE", "MANIFEST", "VERSION", "NOTES"], &rows);
    });
    let any = instances.iter().any(|instance| !instance.vm_only) || !entries.is_empty();
    Ok(if errors.is_empty() { any.into() } else { Verdict::Unknown })
}

fn address(instance: &Instance) -> Option<String> {
    let (ip, port) = instance.connection.as_ref()?;
    Some(format!("{ip}:{port}"))
}

fn hidl_as_json(entry: &Entry) -> Value {
    json!({
        "name": entry.name(),
        "version": entry.version.to_string(),
        "manifest": entry.side.name(),
        "file": Place::whole(&entry.file).file,
        "line": entry.line,
        "passthrough": entry.is_passthrough,
    })
}

fn hidl_as_row(entry: &Entry) -> [String; 5] {
    let notes = if entry.is_passthrough { "HIDL, passthrough" } else { "HIDL" };
    let place = Place::at(&entry.file, entry.line).to_string();
    [entry.name(), place, entry.side.name().into(), entry.version.to_string(), notes.into()]
}

fn instance_as_json(instance: &Instance, version: Option<String>) -> Value {
    json!({
        "name": instance.name,
        "version": version,
        "manifest": instance.side.name(),
        "file": Place::whole(&instance.file).file,
        "line": instance.line,
        "updatable_via_apex": instance.updatable_via_apex,
        "accessor": instance.accessor,
        "connection": address(instance),
        "vm_only": instance.vm_only,
    })
}

fn instance_as_row(instance: &Instance, version: Option<String>) -> [String; 5] {
    let mut notes = Vec::new();
    notes.extend(instance.updatable_via_apex.as_ref().map(|apex| format!("apex {apex}")));
    notes.extend(instance.accessor.as_ref().map(|accessor| format!("accessor {accessor}")));
    notes.extend(address(instance));
    if instance.vm_only {
        notes.push("virtual machines only".into());
    }
    let place = Place::at(&instance.file, instance.line).to_string();
    [
        instance.name.clone(),
        place,
        instance.side.name().into(),
        version.unwrap_or_default(),
        notes.join(", "),
    ]
}
