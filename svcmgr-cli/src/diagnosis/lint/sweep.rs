//! Walks each name and each service, and counts what came of it.

use super::names::{self, Origin};
use super::report::{Entry, Report};
use crate::diagnosis::checks::{self, Answer, Check, Finding, Link, Loading};
use crate::diagnosis::facts::{ParsedImage, Registry, ServiceFacts, SystemFacts};
use android_image::vintf::Format;
use android_image::{Unread, UnreadApex};
use anyhow::Result;

pub fn sweep<'a>(
    system: &'a SystemFacts,
    image: &'a ParsedImage,
    most_stubs_named: usize,
) -> Result<Report> {
    let mut report = Report::default();
    let loading = Loading::examine(system);
    let of_the_matrices =
        [checks::unmet_versions(image.manifests()), checks::absent_required_hals(image)].concat();
    for finding in loading.findings.iter().chain(&of_the_matrices) {
        report.add(finding, image)?;
    }
    for (name, origin) in &names::all(image) {
        follow(&ServiceFacts::gather(system, name)?, image, *origin, &loading, &mut report)?;
    }
    for service in image.services().all() {
        checks::program_alone(image, service)
            .iter()
            .try_for_each(|finding| report.add(finding, image))?;
    }
    name_what_is_lacking(image, &mut report);
    let apexes = image.files.unread_apexes().into_iter();
    let (damaged, others): (Vec<_>, _) = apexes.partition(|apex| apex.why == Unread::Damaged);
    let unread = loading.unread.iter().chain(damaged.iter().map(|apex| &apex.fault));
    report.unread = unread.map(ToString::to_string).collect();
    report.not_read = [image.files.notes(), UnreadApex::notes(&others, most_stubs_named)].concat();
    let order = |it: &Entry| (it.undermines.is_empty(), it.severity, it.file.clone(), it.line);
    report.findings.sort_by_cached_key(order);
    report.unknown.sort_by_key(|unknown| (unknown.link, unknown.reason));
    report.unchecked.sort_by_key(|gap| (gap.remedy, gap.link, gap.reason));
    Ok(report)
}

fn follow<'a>(
    facts: &ServiceFacts<'a>,
    image: &'a ParsedImage,
    origin: Origin<'a>,
    loading: &Loading,
    report: &mut Report,
) -> Result<()> {
    let wrong_line = origin.wrong_line(facts, image);
    let walk = checks::walk(facts, loading, &origin.scope(facts, image));
    let mut unknowns = Vec::from_iter(walk.unknowns());
    let mut first_unknown = unknowns.first().copied();
    let findings = match wrong_line {
        Some(line) => {
            let doubt =
                Answer::hidden("the name in its `interface` line seems to be wrong").doubt();
            first_unknown = doubt.map(|doubt| (Link::Starts, doubt));
            unknowns =
                walk.answers().filter_map(|(link, _)| Some((link, doubt?))).skip(1).collect();
            Vec::from_iter(walk.findings().filter_map(|it| line.retell(it)))
        }
        None => walk.findings().cloned().collect(),
    };
    findings.iter().try_for_each(|finding| report.add(finding, image))?;
    report.add_links(facts.name.as_str(), &unknowns);
    match first_unknown {
        _ if findings.iter().any(Finding::is_error) => {}
        Some((link, doubt)) => report.add_unknown(link, doubt.reason, facts.name.as_str()),
        None => report.followed += 1,
    }
    Ok(())
}

/// The checks that the image lacks the files for.
fn name_what_is_lacking(image: &ParsedImage, report: &mut Report) {
    use Check::*;
    let manifests = image.manifests();
    let has_hidl = manifests.declared.values().any(|it| it.entry.format == Format::Hidl);
    let lacks: [(bool, &[Check], &str); 8] = [
        (
            !manifests.has_device_manifest,
            &[Manifests],
            "there is no device manifest, vendor/etc/vintf/manifest.xml",
        ),
        (
            !manifests.has_framework_manifest,
            &[Manifests],
            "there is no framework manifest, system/etc/vintf/manifest.xml",
        ),
        (image.contexts().files().is_empty(), &[Contexts], "there is no service_contexts file"),
        (
            !image.has_main_contexts(Registry::System),
            &[DeclaredLabels, InterfaceLabels],
            "there is no plat_service_contexts",
        ),
        (
            has_hidl && !image.has_main_contexts(Registry::Hidl),
            &[DeclaredLabels],
            "there is no plat_hwservice_contexts for the HIDL names",
        ),
        (
            !image.policy().knows_types(),
            &[LabelTypes, InterfaceAccess],
            "there is no policy that can be read; name one with --sepolicy",
        ),
        (
            image.lacks_vendors_policy(),
            &[LabelTypes],
            "there is no vendor_sepolicy.cil for the vendor's labels",
        ),
        (
            image.services().all().is_empty(),
            &[Programs, InterfaceDeclarations],
            "there is no rc file with a service",
        ),
    ];
    for (_, checks, reason) in lacks.into_iter().filter(|(is_lacking, ..)| *is_lacking) {
        checks.iter().for_each(|&check| report.skip(check, reason));
    }
}
