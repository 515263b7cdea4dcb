//! `label`.

use super::file_errors::describe;
use super::image_options::{or_booted, Overlays};
use crate::client::manager::Manager;
use crate::diagnosis::facts::ParsedImage;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use android_image::contexts::Contexts;
use android_image::Contents;
use anyhow::Result;
use binder_ipc::dialect::Partition;
use serde_json::json;
use std::path::PathBuf;

/// Show which service_contexts line labels a name, and any errors in those files
#[derive(Debug, clap::Args)]
#[command(
    after_help = "The exit status is 0 if the name has a line of its own, 1 if it has none, and 2 if a file is bad."
)]
pub struct Arguments {
    /// The name of the service
    name: String,
    /// Read the labels from FILE. It may be repeated. By default the daemon is asked, and if it
    /// does not answer, this system's files are read
    #[arg(long, value_name = "FILE")]
    service_contexts: Vec<PathBuf>,
    /// Read the service_contexts files of this Android image. An image is a directory, an .img file
    /// or a zip. If it is repeated, a later image replaces the partitions that it has
    #[arg(
        long,
        visible_alias = "image",
        value_name = "IMAGE",
        conflicts_with = "service_contexts"
    )]
    root: Vec<PathBuf>,
    #[command(flatten)]
    overlays: Overlays,
    /// Read vndservice_contexts, which is the file of vndservicemanager
    #[arg(long)]
    vendor: bool,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let Arguments { name, service_contexts: files, root, overlays, vendor } = arguments;
    let names_an_image = !root.is_empty();
    let is_offline = !files.is_empty() || names_an_image || *vendor;
    let ask = || Manager::connect(global).ok()?.explain(name).ok();
    let known = if is_offline { None } else { ask() };
    let known = known.filter(|known| known.selinux != "off");
    let partition = if *vendor { Partition::Vendor } else { Partition::System };
    let recipe = or_booted(overlays.over(root));
    let image = ParsedImage::open(&recipe, Contents::Configuration, partition, global)?;
    let contexts = match known {
        Some(_) => Contexts::default(),
        None => Contexts::of(files, &image.files, image.dialect),
    };
    let label = known.map_or_else(|| contexts.label(name), |known| known.label);
    let errors = contexts.errors();
    let warnings = contexts.warnings();
    let value = json!({
        "name": name, "label": label, "errors": describe(errors), "warnings": describe(warnings),
        "tree": names_an_image.then(|| image.summary()),
    });
    if names_an_image && !out.is_json {
        out.note(image.summary().to_string());
    }
    image.files.notes().iter().for_each(|note| out.note(note));
    if !contexts.files().is_empty()
        && files.is_empty()
        && !image.has_main_contexts(partition.into())
    {
        out.note("warning: there is no plat_service_contexts, so most labels are unknown");
    }
    out.either(&value, |out| {
        warnings.iter().for_each(|warning| out.note(format!("warning: {warning}")));
        errors.iter().for_each(|error| out.note(error.to_string()));
        match &label {
            Some(label) => {
                let context = &label.context;
                let file = &label.file;
                let line = label.line;
                let default = if label.is_default { ", the default" } else { "" };
                out.line(format!("{name}: {context} ({file}:{line}{default})"))
            }
            None if errors.is_empty() => out.line(format!("{name}: no label")),
            None => {}
        }
    });
    let has_own_line = label.is_some_and(|label| !label.is_default);
    Ok(if errors.is_empty() { has_own_line.into() } else { Verdict::Unknown })
}
