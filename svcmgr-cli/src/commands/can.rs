//! `can`: what an image's policy would answer.

use super::image_options::Overlays;
use crate::global_options::GlobalOptions;
use crate::terminal::output::Output;
use crate::verdict::Verdict;
use anyhow::Result;
use std::path::PathBuf;

/// Say whether an image's SELinux policy lets a domain add, find or list, and which rule is missing
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  svcmgr can shell find storaged --root out/target/product/NAME\n\n\
    The exit status is 0 if it is allowed, 1 if it is denied, and 2 if svcmgr could not tell."
)]
pub struct Arguments {
    /// The caller's domain, such as shell, or its whole label. If it is -, each line of standard
    /// input is a question
    domain: String,
    /// What the caller wants to do
    #[arg(value_parser = ["add", "find", "list"])]
    permission: Option<String>,
    /// The name of the service. `list` takes none
    name: Option<String>,
    /// Read this Android image. An image is a directory, an .img file or a zip. If it is repeated,
    /// a later image replaces the partitions that it has. The default is /, or inside `binder-shim
    /// boot` the booted image
    #[arg(long, visible_alias = "image", value_name = "IMAGE")]
    root: Vec<PathBuf>,
    #[command(flatten)]
    overlays: Overlays,
    /// Use this compiled policy or CIL file in place of the image's policy. It may be repeated
    #[arg(long, value_name = "FILE")]
    sepolicy: Vec<PathBuf>,
    /// Read the labels of services from FILE, in place of the image's service_contexts files. It
    /// may be repeated
    #[arg(long, value_name = "FILE")]
    service_contexts: Vec<PathBuf>,
    /// Answer as vndservicemanager would
    #[arg(long)]
    vendor: bool,
}

#[cfg(target_os = "android")]
pub fn run(_: &Arguments, _: &GlobalOptions, _: &mut Output) -> Result<Verdict> {
    anyhow::bail!("`can` needs libsepol: run it on a Linux host, with --root on the image")
}

#[cfg(not(target_os = "android"))]
pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    use super::image_options::or_booted;
    use crate::diagnosis::can::AccessQuery;
    use crate::diagnosis::facts::ParsedImage;
    use crate::diagnosis::fixes::CIL_HEADING;
    use android_image::Contents;
    use anyhow::Context;
    use binder_ipc::dialect::Partition;

    let partition = if arguments.vendor { Partition::Vendor } else { Partition::System };
    let recipe = or_booted(arguments.overlays.over(&arguments.root));
    let image = ParsedImage::open(&recipe, Contents::Configuration, partition, global)?;
    image.files.notes().iter().for_each(|note| out.note(note));
    let query = AccessQuery::new(&image, &arguments.sepolicy, &arguments.service_contexts)?;
    query.notes().iter().for_each(|note| out.note(note));
    let answer = |words: &[&str], out: &mut Output| {
        let answer = query.ask(words)?;
        out.either(&answer, |out| {
            out.line(&answer.text);
            answer.fixes.iter().for_each(|fix| out.line(format!("    fix: {fix}")));
            answer.cil.iter().for_each(|cil| out.line(format!("    {CIL_HEADING} {cil}")));
        });
        anyhow::Ok(Verdict::from(answer.allowed))
    };
    if arguments.domain != "-" {
        let words =
            [Some(&arguments.domain), arguments.permission.as_ref(), arguments.name.as_ref()];
        return answer(&Vec::from_iter(words.into_iter().flatten().map(String::as_str)), out);
    }
    let mut worst = None;
    for text in std::io::stdin().lines() {
        // Editors may add a byte-order mark, or end lines with a CR alone.
        let text = text.context("the questions are not UTF-8")?.replace('\u{feff}', "");
        for line in text.split('\r') {
            let words =
                Vec::from_iter(line.split_whitespace().take_while(|word| !word.starts_with('#')));
            if !words.is_empty() {
                worst = worst.max(Some(answer(&words, out).with_context(|| line.to_owned())?));
            }
        }
    }
    if worst.is_none() {
        out.note("the input has no question");
    }
    Ok(worst.unwrap_or(Verdict::Yes))
}
