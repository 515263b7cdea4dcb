//! Link 8: the client may find it.

use super::finding::{Cause, Finding, Weight};
use super::link::Answer;
use crate::evidence::ServiceEvidence;
use crate::image::{self, fixes, ParsedImage, Type};
use binder_ipc::report::Permission;

/// By the files alone, which seldom say who the clients are.
pub fn finds(evidence: &ServiceEvidence, image: &ParsedImage) -> Answer {
    let name = evidence.name;
    let policy = image.policy();
    let kind =
        image.own_type(evidence.registry, name).filter(|it| policy.has_type(it) == Some(true));
    let Some(kind) = kind.filter(|_| policy.whole_text().is_some()) else {
        return Answer::Unknown("the image does not show its label, or the policy's text");
    };
    let access = evidence.registry.access(Permission::Find);
    let adders = image::domains_with(image, evidence.registry, name, Permission::Add);
    let may_find =
        |domain: &str| policy.lets(domain.into(), access, kind.as_str().into()) == Some(true);
    let users = image
        .services()
        .using(&image.files, name)
        .into_iter()
        .filter_map(|it| Some((it, image.domain_of(it)?)));
    let users = Vec::from_iter(users.filter(|(_, domain)| !adders.contains(domain)));
    if users.iter().any(|(_, domain)| may_find(domain)) {
        return Answer::Holds;
    }
    let mut finders = image::domains_with(image, evidence.registry, name, Permission::Find);
    finders.retain(|finder| !adders.contains(finder));
    // A program may use another instance of the interface, or be handed the binder.
    let is_only_instance = image.manifests().of_interface(name).nth(1).is_none();
    let finding = match users.first().filter(|_| is_only_instance) {
        Some((user, domain)) => {
            let text =
                format!("{} uses {name}, but its domain {domain} may not find it", user.program);
            let fix =
                fixes::allow_rule(&Type::existing(domain), access, &Type::existing(&kind), policy);
            let fix = fix.unwrap_or_else(|why| format!("give the domain that role: {why}"));
            let finding =
                Finding::new(Cause::FindDenied, text).at(&user.file, user.line).with_fix(fix);
            finding.so("it is denied if it asks").at_most(Weight::Warning)
        }
        None if finders.is_empty() => {
            let text = format!("no domain but its server's may find {name}, which is {kind}");
            let fix =
                format!("allow CLIENT {kind}:{} find; with its client's domain", access.0.name());
            let finding =
                Finding::new(Cause::FindDenied, text).so("it has no clients").with_fix(fix);
            finding.at_most(Weight::Harmless("services that no client may find"))
        }
        None => return Answer::Holds,
    };
    finding.into()
}
