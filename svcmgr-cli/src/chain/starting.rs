//! Link 2: something starts it.

use super::finding::{Cause, Finding, Weight};
use super::link::Answer;
use crate::evidence::ServiceEvidence;
use crate::image::{self, Certainty, ParsedImage, Provider, Registry};
use crate::log::Kind;
use android_image::vintf::Side;
use binder_ipc::report::Permission;

fn interface_line(evidence: &ServiceEvidence) -> String {
    match (evidence.registry, evidence.name.split_once('/')) {
        (Registry::Hidl, Some((interface, instance))) => {
            format!("interface {interface} {instance}")
        }
        _ => format!("interface aidl {}", evidence.name),
    }
}

pub fn by(evidence: &ServiceEvidence, image: &ParsedImage, provider: Provider) -> Answer {
    let service = provider.service;
    if provider.certainty == Certainty::Stated || !image.services().is_lazy(service) {
        return Answer::Holds;
    }
    let text = format!(
        "init's {} is disabled and lacks an `interface` line, and no rc file starts it",
        service.name
    );
    let finding =
        Finding::new(Cause::NotStarted, text).at(&service.file, service.line).about(&service.name);
    let fix = format!(
        "remove `disabled`, or add for each name a line like: {}",
        interface_line(evidence)
    );
    finding.so("it runs only if a program starts it").with_fix(fix).at_most(Weight::Warning).into()
}

/// For a name that none of init's services seems to serve.
pub fn by_nothing(evidence: &ServiceEvidence, image: &ParsedImage) -> Answer {
    let name = evidence.name;
    if image.services().all().is_empty() {
        return Answer::Unknown("there is no rc file with a service");
    }
    let adders = image::domains_with(image, evidence.registry, name, Permission::Add);
    if adders.iter().any(|it| *it == "system_server" || image.policy().is_in(it, "appdomain")) {
        return Answer::Unknown("system_server or an app serves it");
    }
    if let Some(program) = image::unstarted_server(image, evidence.registry, name) {
        let own_name = program.rsplit('/').next().unwrap_or_default();
        let fix = format!("install its rc file (init_rc in Android.bp), with: service {own_name} {program}, class hal, and {}", interface_line(evidence));
        let finding = Finding::new(
            Cause::NotStarted,
            format!("{program} would serve {name}, but no rc file starts it"),
        );
        return finding.so("it never registers, and its clients wait").with_fix(fix).into();
    }
    let is_frameworks = evidence.declaration().is_some_and(|it| it.entry.side == Side::Framework);
    let has_system_apex =
        !image.files.unread_apexes().is_empty() || image.files.apexes().is_empty();
    if image.has_unread_vendor_apex() || is_frameworks && has_system_apex {
        return Answer::Unknown("its server may be in an APEX that is not read");
    }
    if evidence.declaration().is_none() || image.policy().whole_text().is_none() {
        return Answer::Unknown("nothing shows which program serves it");
    }
    let finding = Finding::new(
        Cause::NotStarted,
        format!("{name} is declared, but no rc file has a service that seems to serve it"),
    );
    let fix = "add its server to PRODUCT_PACKAGES, or remove the entry".to_owned();
    finding
        .so("a client that asks for it waits for ever")
        .with_fix(fix)
        .at_most(Weight::Warning)
        .into()
}

/// Init is asked to start every name that is missed, so this is a cause only if nothing else is,
/// and if no server is seen to start.
pub fn refused_by_init(evidence: &ServiceEvidence) -> Option<Finding> {
    let incident =
        evidence.logged(&[Kind::NoInterface]).filter(|_| evidence.is_awaited_in_the_log())?;
    if evidence.incidents().iter().any(|it| it.kind == Kind::Started) {
        return None;
    }
    let text = format!("init has no service with an `interface` line for {}, and the log shows no server of it starting", evidence.name);
    let fix =
        format!("install and start its server; a lazy one needs: {}", interface_line(evidence));
    Some(Finding::new(Cause::NoInterface, text).with_fix(fix).quoting(Some(&incident.first)))
}
