//! `lint`.

use super::skus::Skus;
use crate::diagnosis::facts::{ParsedImage, Registry, Summary, SystemFacts};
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

/// Follow each of an image's services from its rc file to its client, before it is flashed
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Exit status: 0 no errors, 1 errors, 2 a file cannot be opened or nothing could be checked."
)]
pub struct Arguments {
    /// A build's product directory, a firmware dump, one partition, an .img or a zip
    #[arg(value_name = "IMAGE")]
    root: PathBuf,
    #[command(flatten)]
    skus: Skus,
    /// A compiled policy, or a CIL file; repeatable [default: the image's]
    #[arg(long, value_name = "FILE")]
    sepolicy: Vec<PathBuf>,
    /// Show every warning in full, and name each service that was not followed to the end
    #[arg(long)]
    all: bool,
    /// Accept the findings that end in [CHECK=SUBJECT]. SUBJECT may have * and ?; repeatable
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
    let root = &arguments.root;
    let mut image = ParsedImage::open(root, Contents::Programs, Partition::System, global)?
        .with_choices(&arguments.skus.choices())?;
    image.policy_files = arguments.sepolicy.clone();
    if let Some(fault) = image.policy().fault.as_ref().filter(|_| !arguments.sepolicy.is_empty()) {
        bail!("{fault}");
    }
    ensure_something_to_check(&image, root)?;
    let system = SystemFacts::of_image(image);
    let image = system.image.as_ref().context("the image is gone")?;
    let mut report = lint::sweep(&system, image)?;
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

fn ensure_something_to_check(image: &ParsedImage, root: &Path) -> Result<()> {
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
}

fn first_few<'a>(names: impl ExactSizeIterator<Item = &'a str>, most: usize) -> String {
    let more = if names.len() > most { ", …" } else { "" };
    Vec::from_iter(names.take(most)).join(", ") + more
}

fn print_findings(findings: &[Entry], shows_all: bool, out: &mut Output) {
    /// With more warnings than this, each check shows only its first in full.
    const FEW: usize = 5;
    const FURTHER_EXAMPLES: usize = 4;
    let is_plain_warning = |it: &&Entry| it.severity == Level::Warning && it.harmless.is_none();
    let is_crowded = findings.iter().filter(is_plain_warning).count() > FEW;
    let mut shown = BTreeSet::new();
    let mut further = BTreeMap::<String, Vec<&str>>::new();
    let mut harmless = BTreeMap::<&str, Vec<&str>>::new();
    for finding in findings {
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

fn sum(mut subjects: Vec<&str>, examples: usize) -> String {
    let count = subjects.len();
    subjects.dedup();
    format!("{count} ({})", first_few(subjects.into_iter(), examples))
}

fn print(answer: &Answer, shows_all: bool, out: &mut Output) {
    let report = &answer.report;
    out.line(answer.image.to_string());
    print_findings(&report.findings, shows_all, out);
    for skipped in &report.skipped {
        out.tagged(Colour::Bold, "skipped", &format!("{}: {}", skipped.check, skipped.reason));
    }
    report.not_read.iter().for_each(|note| out.tagged(Colour::Bold, "note:", note));
    report.unread.iter().for_each(|fault| out.tagged(Colour::Red, "cannot be read:", fault));
    out.line(format!(
        "followed {} of {} to the end",
        report.followed,
        counted(report.services, "service")
    ));
    for unknown in &report.unknown {
        let names = unknown.services.iter().map(String::as_str);
        let who = if shows_all { first_few(names, usize::MAX) } else { names.len().to_string() };
        out.tagged(
            Colour::Bold,
            "unknown",
            &format!("for {who} whether {}: {}", unknown.link.question(), unknown.reason),
        );
    }
    let mut counts = vec![counted(answer.errors, "error"), counted(answer.warnings, "warning")];
    counts.extend((!report.waived.is_empty()).then(|| format!("{} waived", report.waived.len())));
    let hint = if !shows_all && answer.warnings > 0 { "; --all shows each" } else { "" };
    out.line(counts.join(", ") + hint);
}
