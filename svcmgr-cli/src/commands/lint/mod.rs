//! `lint`.

mod coverage;

use super::image_options::{or_booted, ImageOptions};
use crate::diagnosis::facts::{ParsedImage, Registry, Summary, SystemFacts};
use crate::diagnosis::fixes::CIL_HEADING;
use crate::diagnosis::lint::{self, Entry, Level, Report, Waiver};
use crate::global_options::GlobalOptions;
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use android_image::Contents;
use anyhow::{bail, Context, Result};
use binder_ipc::dialect::Partition;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Check that each service of an image can start, register and be found, before you flash it
#[derive(Debug, clap::Args)]
#[command(
    after_help = "The exit status is 0 if there is no error, and 1 if there is one. It is 2 if a file \
    cannot be opened, or if nothing could be checked."
)]
pub struct Arguments {
    /// The image to check: a build's product directory, a firmware dump, an .img file or a zip. A
    /// later image replaces the partitions that it has, as in `svcmgr lint PHONE GSI`. Inside
    /// `binder-shim boot`, the default is the booted image
    #[arg(value_name = "IMAGE")]
    images: Vec<PathBuf>,
    #[command(flatten)]
    image: ImageOptions,
    /// Use this compiled policy or CIL file in place of the image's policy. It may be repeated
    #[arg(long, value_name = "FILE")]
    sepolicy: Vec<PathBuf>,
    /// Show every finding in full, and name each service and APEX that could not be checked
    #[arg(long)]
    all: bool,
    /// Accept the findings whose line ends in [CHECK=SUBJECT]. SUBJECT may have * and ?. It may be
    /// repeated
    #[arg(long, value_name = "CHECK=SUBJECT")]
    waive: Vec<Waiver>,
}

#[derive(Serialize)]
struct Answer {
    #[serde(rename = "tree")]
    image: Summary,
    errors: u64,
    warnings: u64,
    #[serde(flatten)]
    report: Report,
}

pub fn run(arguments: &Arguments, global: &GlobalOptions, out: &mut Output) -> Result<Verdict> {
    let recipe = or_booted(arguments.image.recipe(&arguments.images));
    if recipe.images.is_empty() {
        bail!("name the image to check, as in `svcmgr lint out/target/product/NAME`");
    }
    let mut image = ParsedImage::open(&recipe, Contents::Programs, Partition::System, global)?;
    image.policy_files = arguments.sepolicy.clone();
    if let Some(fault) = image.policy().fault.as_ref().filter(|_| !arguments.sepolicy.is_empty()) {
        bail!("{fault}");
    }
    ensure_something_to_check(&image)?;
    let system = SystemFacts::of_image(image);
    let image = system.image.as_ref().context("the image is gone")?;
    let most_stubs_named = if arguments.all || out.is_json { usize::MAX } else { 3 };
    let mut report = lint::sweep(&system, image, most_stubs_named)?;
    Waiver::apply_all(&arguments.waive, &mut report);
    for waiver in
        arguments.waive.iter().filter(|it| !report.waived.iter().any(|finding| it.covers(finding)))
    {
        out.note(format!("the waiver {waiver} matches no finding"));
    }
    let answer = Answer {
        image: image.summary(),
        errors: report.count(Level::Error),
        warnings: report.count(Level::Warning),
        report,
    };
    out.either(&answer, |out| print(&answer, arguments.all, out));
    Ok(match answer.errors {
        0 if answer.report.unread.is_empty() => Verdict::Yes,
        0 => Verdict::Unknown,
        _ => Verdict::No,
    })
}

fn ensure_something_to_check(image: &ParsedImage) -> Result<()> {
    let root = image.files.source();
    let manifests = image.manifests();
    let has_manifest = manifests.has_device_manifest || manifests.has_framework_manifest;
    let has_fragments =
        manifests.is_void() || image.files.path("vendor/etc/vintf/manifest").is_dir();
    let has_contexts = Registry::ALL.iter().any(|&it| !image.contexts_of(it).files().is_empty());
    let has_policy = !image.policy().files.is_empty();
    let has_rc_files = !image.services().all().is_empty() || !image.unread_files().is_empty();
    if has_manifest || has_fragments || has_contexts || has_policy || has_rc_files {
        return Ok(());
    }
    if is_source(root, 3) {
        bail!(
            "{} is source, and nothing was checked: build it, and lint out/target/product/NAME",
            root.display()
        );
    }
    image.ensure_is_image()?;
    bail!(
        "{} has no manifest, contexts file, policy or rc file, so nothing was checked",
        root.display()
    )
}

fn is_source(directory: &Path, depth: u32) -> bool {
    const ENTRIES: usize = 256;
    let mut entries = directory.read_dir().into_iter().flatten().flatten().take(ENTRIES);
    entries.any(|entry| match entry.file_type().is_ok_and(|it| it.is_dir()) {
        true => depth > 1 && is_source(&entry.path(), depth - 1),
        false => entry.path().extension().is_some_and(|it| it == "te" || it == "bp" || it == "mk"),
    })
}

fn print_finding(finding: &Entry, out: &mut Output) {
    let line = finding.line.map(|line| format!(":{line}")).unwrap_or_default();
    let (colour, severity) = match finding.severity {
        Level::Error => (Colour::Red, "error"),
        Level::Warning => (Colour::Yellow, "warning"),
    };
    let text = format!("{} [{}={}]", finding.message, finding.check, finding.subject);
    out.tagged(colour, &format!("{}{line}: {severity}:", finding.file), &text);
    finding.consequence.iter().for_each(|consequence| out.line(format!("    so: {consequence}")));
    finding.fix.iter().for_each(|fix| out.line(format!("    fix: {fix}")));
    finding.cil.iter().for_each(|cil| out.line(format!("    {CIL_HEADING} {cil}")));
}

fn first_few<'a>(names: impl ExactSizeIterator<Item = &'a str>, most: usize) -> String {
    let more = if names.len() > most { ", …" } else { "" };
    Vec::from_iter(names.take(most)).join(", ") + more
}

fn print_findings(findings: &[&Entry], shows_all: bool, out: &mut Output) {
    /// With more warnings than this, each check shows only its first in full.
    const FEW: usize = 5;
    const FURTHER_EXAMPLES: usize = 4;
    let is_plain_warning = |it: &&&Entry| it.severity == Level::Warning && it.harmless.is_none();
    let is_crowded = findings.iter().filter(is_plain_warning).count() > FEW;
    let mut shown = BTreeSet::new();
    let mut further = BTreeMap::<String, Vec<&str>>::new();
    let mut harmless = BTreeMap::<&str, Vec<&str>>::new();
    for &finding in findings {
        match finding.harmless {
            _ if shows_all || finding.severity == Level::Error => print_finding(finding, out),
            Some(family) => harmless.entry(family).or_default().push(&finding.subject),
            None if !is_crowded || shown.insert(finding.check) => print_finding(finding, out),
            None => further.entry(finding.check.to_string()).or_default().push(&finding.subject),
        }
    }
    for (check, subjects) in further {
        out.tagged(
            Colour::Bold,
            "also:",
            &format!("warnings of {check}: {}", sum(subjects, FURTHER_EXAMPLES)),
        );
    }
    for (family, subjects) in harmless {
        out.tagged(Colour::Bold, "harmless:", &format!("{family}: {}", sum(subjects, 1)));
    }
}

fn print_consequences(findings: &[&Entry], out: &mut Output) {
    let checks = BTreeSet::from_iter(findings.iter().map(|it| it.check));
    let checks = Vec::from_iter(checks.iter().map(ToString::to_string)).join(", ");
    if !findings.is_empty() {
        let more = counted(findings.len() as u64, "more finding");
        out.line(format!(
            "This system does not support this vendor. That may be the cause of {more}, of these checks: {checks}."
        ));
    }
}

fn sum(mut subjects: Vec<&str>, examples: usize) -> String {
    let count = subjects.len();
    subjects.dedup();
    format!("{count} ({})", first_few(subjects.into_iter(), examples))
}

fn print(answer: &Answer, shows_all: bool, out: &mut Output) {
    let report = &answer.report;
    out.line(answer.image.to_string());
    let (consequences, findings): (Vec<_>, Vec<_>) =
        report.findings.iter().partition(|it| !shows_all && report.is_a_consequence(it));
    let (foundations, others) =
        findings.split_at(findings.partition_point(|it| !it.undermines.is_empty()));
    print_findings(foundations, shows_all, out);
    print_consequences(&consequences, out);
    print_findings(others, shows_all, out);
    for skipped in &report.skipped {
        out.tagged(Colour::Bold, "skipped", &format!("{}: {}", skipped.check, skipped.reason));
    }
    report.not_read.iter().for_each(|note| out.tagged(Colour::Bold, "note:", note));
    report.unread.iter().for_each(|fault| out.tagged(Colour::Red, "cannot be read:", fault));
    coverage::print(report, shows_all, out);
    let mut counts = vec![counted(answer.errors, "error"), counted(answer.warnings, "warning")];
    counts.extend((!report.waived.is_empty()).then(|| format!("{} waived", report.waived.len())));
    let hint = if !shows_all && (answer.warnings > 0 || !consequences.is_empty()) {
        "; --all shows each"
    } else {
        ""
    };
    out.line(counts.join(", ") + hint);
}
