//! Links 5 and 6: it may call the manager, and add the name.

use super::finding::{Cause, Finding, SHOWN};
use super::link::Answer;
use super::logged::cut_off;
use super::refusal::Refusal;
use crate::evidence::ServiceEvidence;
use crate::image::{self, fixes, LabelFix, ParsedImage, Policy, Type};
use crate::log::Kind;
use android_image::sepolicy::type_of;
use binder_ipc::report::{Permission, Rule};

const NO_DOMAIN: &str = "the image does not show its program's domain";
const NO_POLICY: &str = "the policy's text is not in the image";

pub fn calls(evidence: &ServiceEvidence, image: &ParsedImage, domain: Option<&Type>) -> Answer {
    let Some(domain) = domain else { return Answer::Unknown(NO_DOMAIN) };
    if domain.name == evidence.registry.manager() {
        return Answer::Holds;
    }
    if !domain.is_new() && image.policy().has_type(&domain.name) == Some(false) {
        return Answer::Unknown(NO_DOMAIN);
    }
    match image.policy().lacks_for_calls(domain.party(), &evidence.registry.manager()) {
        None => Answer::Unknown(NO_POLICY),
        Some(None) => Answer::Holds,
        Some(Some(permission)) => {
            let finding = Finding::new(
                Cause::BinderDenied,
                cut_off(&domain.name, permission, evidence.registry),
            );
            let finding =
                finding.about(&domain.name).so("the kernel stops its calls, so it cannot register");
            finding.with_fix(fixes::binder_use(&domain.name, evidence.registry)).into()
        }
    }
}

/// The lack of a label, if that is in the way, and what mends it.
pub struct Labelling {
    pub finding: Option<Finding>,
    pub fix: Option<LabelFix>,
}

impl Labelling {
    pub fn examine(evidence: &ServiceEvidence, server: Option<&Type>) -> Labelling {
        let adder = evidence.denials().find(|it| it.denial.permission == Permission::Add);
        let adder = adder.and_then(|it| type_of(it.record.label.as_deref()?)).map(Type::existing);
        let fix = is_in_the_way(evidence)
            .then(|| label_fix(evidence, adder.as_ref().or(server)))
            .flatten();
        let name = evidence.name;
        let finding = match &evidence.known.label {
            Some(label) if label.is_default => {
                let place = format!("{}:{}", label.file, label.line);
                let text = format!(
                    "{name} has no label of its own, and falls to the default label {} ({place})",
                    label.context
                );
                Some(Finding::new(Cause::DefaultLabel, text))
            }
            Some(_) => None,
            None if evidence.known.selinux != "off"
                || evidence.logged(&[Kind::Unlabelled]).is_some() =>
            {
                Some(Finding::new(
                    Cause::NoLabel,
                    format!("{}service_contexts gives {name} no label", evidence.registry.prefix()),
                ))
            }
            None => is_logged_as_default(evidence).then(|| {
                Finding::new(
                    Cause::DefaultLabel,
                    format!("{name} has no label of its own, and falls to the default label"),
                )
            }),
        };
        let denied = evidence.denials().filter_map(|it| it.logged).next();
        let logged = denied.or(evidence.logged(&[Kind::Unlabelled]).map(|it| &it.first));
        let finish = |finding: Finding| {
            let fix = fix.as_ref().map(|fix| fix.text.clone());
            finding
                .so("SELinux keeps it from registering, and denies its clients")
                .with_fix(fix)
                .quoting(logged)
        };
        Labelling { finding: finding.map(finish), fix }
    }
}

fn is_in_the_way(evidence: &ServiceEvidence) -> bool {
    let is_denied =
        evidence.was_refused_by(Rule::Policy) || evidence.was_refused_by(Rule::UnlabelledName);
    match (evidence.known.selinux.as_str(), &evidence.known.label) {
        ("off", _) => {
            is_logged_as_default(evidence) || evidence.logged(&[Kind::Unlabelled]).is_some()
        }
        (_, None) => true,
        ("enforcing", Some(label)) => label.is_default && (is_denied || !evidence.was_offered()),
        (_, Some(_)) => false,
    }
}

/// With no contexts file at hand, AOSP's names for the default types tell.
fn is_logged_as_default(evidence: &ServiceEvidence) -> bool {
    let mut targets = evidence.denials().filter_map(|it| type_of(it.denial.target.as_deref()?));
    targets.any(|kind| kind.starts_with("default_android_"))
}

fn label_fix(evidence: &ServiceEvidence, server: Option<&Type>) -> Option<LabelFix> {
    let system = evidence.system;
    let Some(image) = &system.image else {
        return LabelFix::new_type(evidence.name, evidence.registry, server, &Policy::default());
    };
    // Unless something serves the name, a line that is nearly right is another service's.
    let is_served = evidence.was_offered()
        || evidence.declaration().is_some()
        || !evidence.providers.is_empty();
    let is_claimed = |other: &str| {
        !is_served
            || system.registered.contains(other)
            || system.is_declared_by_key(other)
            || !image.services().stating(other).is_empty()
    };
    LabelFix::find(image, evidence.registry, evidence.name, server, is_claimed)
}

/// By the files alone.
pub fn adds(
    evidence: &ServiceEvidence,
    image: &ParsedImage,
    domain: Option<&Type>,
    labelling: &Labelling,
) -> Answer {
    let name = evidence.name;
    let policy = image.policy();
    let own_type = image.own_type(evidence.registry, name).map(|it| Type::existing(&it));
    let Some(target) = own_type.or(labelling.fix.as_ref().map(|it| it.kind.clone())) else {
        return Answer::Unknown("the image does not show its label");
    };
    let is_unknown = |it: &Type| !it.is_new() && policy.has_type(&it.name) != Some(true);
    if is_unknown(&target) {
        return Answer::Unknown(if policy.knows_types() {
            "the policy lacks its label's type"
        } else {
            NO_POLICY
        });
    }
    let Some(domain) = domain.filter(|it| !is_unknown(it)) else {
        let is_wanted = || {
            let rules = policy.holders(evidence.registry.access(Permission::Find), &target.name);
            evidence.declaration().is_some() && rules.iter().any(|it| it.starts_with("hal_"))
        };
        let has_adder =
            !image::domains_with(image, evidence.registry, name, Permission::Add).is_empty();
        return match has_adder
            || target.is_new()
            || evidence.providers.is_empty() && !is_wanted()
            || policy.whole_text().is_none()
        {
            true => Answer::Unknown(NO_DOMAIN),
            false => Finding::new(
                Cause::AddDenied,
                format!("no domain may add {name}, which is {}", target.name),
            )
            .so("it cannot register, and its clients wait")
            .with_fix(format!(
                "allow DOMAIN {}:{} add; with its server's domain",
                target.name,
                evidence.registry.access(Permission::Add).0.name()
            ))
            .into(),
        };
    };
    let access = evidence.registry.access(Permission::Add);
    let base = Type::existing("hidl_base_hwservice");
    let base =
        Some(base).filter(|it| evidence.registry == image::Registry::Hidl && !is_unknown(it));
    for target in [target].into_iter().chain(base) {
        match policy.lets(domain.party(), access, target.party()) {
            None => return Answer::Unknown(NO_POLICY),
            Some(true) => {}
            Some(false) => {
                let text =
                    format!("the domain {} may not add {name}, as {}", domain.name, target.name);
                let fix = fixes::allow_rule(domain, access, &target, policy);
                let fix = fix.unwrap_or_else(|why| {
                    format!("give the domain that role, or the name another type: {why}")
                });
                return Finding::new(Cause::AddDenied, text)
                    .so("it cannot register, and its clients wait")
                    .with_fix(fix)
                    .into();
            }
        }
    }
    Answer::Holds
}

/// Who has been refused.
pub fn refusals(
    evidence: &ServiceEvidence,
    permission: Permission,
    labelling: &Labelling,
) -> Vec<Finding> {
    let denials = evidence.denials().filter(|it| it.denial.permission == permission).take(SHOWN);
    denials
        .map(|refused| Refusal { evidence, refused, label_fix: labelling.fix.as_ref() }.finding())
        .collect()
}

/// For a name that is registered, whose other links evidently hold.
pub fn denials(evidence: &ServiceEvidence) -> Vec<Finding> {
    let labelling = Labelling::examine(evidence, None);
    let refused = [Permission::Add, Permission::Find].map(|it| refusals(evidence, it, &labelling));
    labelling.finding.into_iter().chain(refused.into_iter().flatten()).collect()
}
