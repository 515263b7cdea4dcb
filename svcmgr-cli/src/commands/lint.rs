//! `lint`.

use crate::common::{Common, Verdict};
use crate::lint::{self, Report, Severity};
use crate::terminal::output::{Colour, Output};
use crate::terminal::words::counted;
use crate::tree::{Skus, Summary, Tree};
use anyhow::{bail, ensure, Result};
use binder_ipc::dialect::Partition;
use serde::Serialize;
use std::path::PathBuf;

/// Find the mistakes in an image's manifests, labels and rc files, before it is flashed
#[derive(Debug, clap::Args)]
#[command(after_help = "Exit status: 0 no errors, 1 errors, 2 ROOT is no image.")]
pub struct Arguments {
    /// A build's product directory, a firmware dump, or one partition
    root: PathBuf,
    #[command(flatten)]
    skus: Skus,
    /// A compiled policy, or a CIL file; repeatable [default: the image's]
    #[arg(long, value_name = "FILE")]
    sepolicy: Vec<PathBuf>,
}

#[derive(Serialize)]
struct Answer {
    tree: Summary,
    errors: u64,
    warnings: u64,
    #[serde(flatten)]
    report: Report,
}

pub fn run(arguments: &Arguments, common: &Common, out: &mut Output) -> Result<Verdict> {
    let mut tree =
        Tree::open(&arguments.root, android_image::Contents::Programs, Partition::System, common)?
            .with_skus(&arguments.skus)?;
    let has_partition = tree.image.partitions().iter().any(|(_, place)| place.is_some());
    ensure!(
        has_partition || tree.has_main_contexts(),
        "{} holds no system, vendor or other partition: unpack or mount the images first",
        arguments.root.display()
    );
    tree.policy_files = arguments.sepolicy.clone();
    if let Some(fault) = tree.policy().fault.as_ref().filter(|_| !arguments.sepolicy.is_empty()) {
        bail!("{fault}");
    }
    let mut report = Report::default();
    let declared: lint::Declared = lint::check_manifests(&tree, &mut report);
    lint::check_labels(&tree, &declared, &mut report);
    lint::check_services(&tree, &declared, &mut report);
    report
        .findings
        .sort_by(|a, b| (a.severity, &a.file, a.line).cmp(&(b.severity, &b.file, b.line)));

    let answer = Answer {
        tree: tree.summary(),
        errors: report.count(Severity::Error),
        warnings: report.count(Severity::Warning),
        report,
    };
    out.either(&answer, |out| print(&answer, out));
    Ok(Verdict::from(answer.errors == 0))
}

fn print(answer: &Answer, out: &mut Output) {
    out.line(answer.tree.to_string());
    for finding in &answer.report.findings {
        let line = finding.line.map(|line| format!(":{line}")).unwrap_or_default();
        let (colour, severity) = match finding.severity {
            Severity::Error => (Colour::Red, "error"),
            Severity::Warning => (Colour::Yellow, "warning"),
        };
        out.tagged(colour, &format!("{}{line}: {severity}:", finding.file), &finding.message);
        out.line(format!("    so: {}", finding.consequence));
        out.line(format!("    fix: {}", finding.fix));
    }
    for skipped in &answer.report.skipped {
        out.tagged(Colour::Bold, "skipped", &format!("{}: {}", skipped.check, skipped.reason));
    }
    out.line(format!(
        "{}, {}",
        counted(answer.errors, "error"),
        counted(answer.warnings, "warning")
    ));
}
