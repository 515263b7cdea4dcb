//! `lint`.

use crate::evidence::SystemEvidence;
use crate::global_options::GlobalOptions;
use crate::image::{ParsedImage, Registry, Skus, Summary};
use crate::lint::{self, Finding, Report, Severity, Waiver};
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::counted;
use crate::verdict::Verdict;
use android_image::Contents;
use anyhow::{bail, Context, Result};
use binder_ipc::dialect::Partition;
use serde::Serialize;
use std::collections::BTreeMap;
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
        .with_skus(&arguments.skus)?;
    image.policy_files = arguments.sepolicy.clone();
    if let Some(fault) = image.policy().fault.as_ref().filter(|_| !arguments.sepolicy.is_empty()) {
        bail!("{fault}");
    }
    ensure_something_to_check(&image, root)?;
    let system = SystemEvidence::of_files(Some(image));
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
        errors: report.count(Severity::Error),
        warnings: report.count(Severity::Warning),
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
    let has_files = manifests.has_device_manifest
        || manifests.has_framework_manifest
        || manifests.is_void()
        || image.files.path("vendor/etc/vintf/manifest").is_dir()
        || Registry::ALL.iter().any(|&it| !image.contexts_of(it).files().is_empty())
        || !image.policy().files.is_empty()
        || !image.services().all().is_empty()
        || !image.unread_files().is_empty();
    if has_files {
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

fn print_finding(finding: &Finding, out: &mut Output) {
    let line = finding.line.map(|line| format!(":{line}")).unwrap_or_default();
    let (colour, severity) = match finding.severity {
        Severity::Error => (Colour::Red, "error"),
        Severity::Warning => (Colour::Yellow, "warning"),
    };
    let text = format!("{} [{}={}]", finding.message, finding.check, finding.subject);
    out.tagged(colour, &format!("{}{line}: {severity}:", finding.file), &text);
    out.line(format!("    so: {}", finding.consequence));
    out.line(format!("    fix: {}", finding.fix));
}

fn first_few<'a>(names: impl ExactSizeIterator<Item = &'a str>, most: usize) -> String {
    let more = if names.len() > most { ", …" } else { "" };
    Vec::from_iter(names.take(most)).join(", ") + more
}

fn print_findings(findings: &[Finding], shows_all: bool, out: &mut Output) {
    /// With more warnings than this, each check shows only its first in full.
    const FEW: usize = 5;
    let is_crowded = findings
        .iter()
        .filter(|it| it.severity == Severity::Warning && it.harmless.is_none())
        .count()
        > FEW;
    let mut shown = Vec::new();
    let mut summed = BTreeMap::<_, Vec<&str>>::new();
    for finding in findings {
        let is_warning = finding.severity == Severity::Warning;
        let kind = match finding.harmless {
            _ if shows_all || !is_warning => None,
            Some(kind) => Some(("harmless:", kind.to_owned())),
            None => (is_crowded && shown.contains(&finding.check))
                .then(|| ("also:", format!("warnings of {}", finding.check))),
        };
        match kind {
            Some(kind) => summed.entry(kind).or_default().push(&finding.subject),
            None => print_finding(finding, out),
        }
        shown.extend(
            Some(finding.check)
                .filter(|it| is_warning && finding.harmless.is_none() && !shown.contains(it)),
        );
    }
    for ((tag, kind), mut subjects) in summed {
        let count = subjects.len();
        subjects.dedup();
        let examples = first_few(subjects.into_iter(), if tag == "also:" { 4 } else { 1 });
        out.tagged(Colour::Bold, tag, &format!("{kind}: {count} ({examples})"));
    }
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
