//! Links 5 and 6: it may call the manager, and add the name.

use super::finding::{Cause, Finding, SHOWN};
use super::link::Answer;
use super::logged::cut_off;
use super::refusal::Refusal;
use crate::evidence::Case;
use crate::log::Kind;
use crate::tree::{self, cures, LabelCure, Policy, Tree, Type};
use android_image::sepolicy::type_of;
use binder_ipc::report::{Permission, Rule};

const NO_DOMAIN: &str = "the tree does not show its program's domain";
const NO_POLICY: &str = "the policy's text is not in the tree";

pub fn calls(case: &Case, tree: &Tree, domain: Option<&Type>) -> Answer {
    let Some(domain) = domain else { return Answer::Unknown(NO_DOMAIN) };
    if domain.name == case.registry.manager() {
        return Answer::Holds;
    }
    if !domain.is_new() && tree.policy().has_type(&domain.name) == Some(false) {
        return Answer::Unknown(NO_DOMAIN);
    }
    match tree.policy().lacks_for_calls(domain.party(), &case.registry.manager()) {
        None => Answer::Unknown(NO_POLICY),
        Some(None) => Answer::Holds,
        Some(Some(permission)) => {
            let finding =
                Finding::new(Cause::BinderDenied, cut_off(&domain.name, permission, case.registry));
            let finding =
                finding.about(&domain.name).so("the kernel stops its calls, so it cannot register");
            finding.with_fix(cures::binder_use(&domain.name, case.registry)).into()
        }
    }
}

/// The lack of a label, if that is in the way, and what mends it.
pub struct Labelling {
    pub finding: Option<Finding>,
    pub cure: Option<LabelCure>,
}

impl Labelling {
    pub fn examine(case: &Case, server: Option<&Type>) -> Labelling {
        let adder = case.denials().find(|it| it.denial.permission == Permission::Add);
        let adder = adder.and_then(|it| type_of(it.record.label.as_deref()?)).map(Type::existing);
        let cure =
            is_in_the_way(case).then(|| label_cure(case, adder.as_ref().or(server))).flatten();
        let name = case.name;
        let finding = match &case.known.label {
            Some(label) if label.is_default => {
                let place = format!("{}:{}", label.file, label.line);
                let text = format!(
                    "{name} has no label of its own, and falls to the default label {} ({place})",
                    label.context
                );
                Some(Finding::new(Cause::DefaultLabel, text))
            }
            Some(_) => None,
            None if case.known.selinux != "off" || case.logged(&[Kind::Unlabelled]).is_some() => {
                Some(Finding::new(
                    Cause::NoLabel,
                    format!("{}service_contexts gives {name} no label", case.registry.prefix()),
                ))
            }
            None => is_logged_as_default(case).then(|| {
                Finding::new(
                    Cause::DefaultLabel,
                    format!("{name} has no label of its own, and falls to the default label"),
                )
            }),
        };
        let denied = case.denials().filter_map(|it| it.logged).next();
        let logged = denied.or(case.logged(&[Kind::Unlabelled]).map(|it| &it.first));
        let finish = |finding: Finding| {
            let fix = cure.as_ref().map(|cure| cure.text.clone());
            finding
                .so("SELinux keeps it from registering, and denies its clients")
                .with_fix(fix)
                .quoting(logged)
        };
        Labelling { finding: finding.map(finish), cure }
    }
}

fn is_in_the_way(case: &Case) -> bool {
    let is_denied = case.was_refused_by(Rule::Policy) || case.was_refused_by(Rule::UnlabelledName);
    match (case.known.selinux.as_str(), &case.known.label) {
        ("off", _) => is_logged_as_default(case) || case.logged(&[Kind::Unlabelled]).is_some(),
        (_, None) => true,
        ("enforcing", Some(label)) => label.is_default && (is_denied || !case.was_offered()),
        (_, Some(_)) => false,
    }
}

/// With no contexts file at hand, AOSP's names for the default types tell.
fn is_logged_as_default(case: &Case) -> bool {
    let mut targets = case.denials().filter_map(|it| type_of(it.denial.target.as_deref()?));
    targets.any(|kind| kind.starts_with("default_android_"))
}

fn label_cure(case: &Case, server: Option<&Type>) -> Option<LabelCure> {
    let scene = case.scene;
    let Some(tree) = &scene.tree else {
        return LabelCure::new_type(case.name, case.registry, server, &Policy::default());
    };
    // Unless something serves the name, a line that is nearly right is another service's.
    let is_served =
        case.was_offered() || case.declaration().is_some() || !case.providers.is_empty();
    let is_claimed = |other: &str| {
        !is_served
            || scene.registered.contains(other)
            || scene.is_declared_by_key(other)
            || !tree.services().stating(other).is_empty()
    };
    LabelCure::find(tree, case.registry, case.name, server, is_claimed)
}

/// By the files alone.
pub fn adds(case: &Case, tree: &Tree, domain: Option<&Type>, labelling: &Labelling) -> Answer {
    let name = case.name;
    let policy = tree.policy();
    let own_type = tree.own_type(case.registry, name).map(|it| Type::existing(&it));
    let Some(target) = own_type.or(labelling.cure.as_ref().map(|it| it.kind.clone())) else {
        return Answer::Unknown("the tree does not show its label");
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
            let rules = policy.holders(case.registry.access(Permission::Find), &target.name);
            case.declaration().is_some() && rules.iter().any(|it| it.starts_with("hal_"))
        };
        let has_adder = !tree::domains_with(tree, case.registry, name, Permission::Add).is_empty();
        return match has_adder
            || target.is_new()
            || case.providers.is_empty() && !is_wanted()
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
                case.registry.access(Permission::Add).0.name()
            ))
            .into(),
        };
    };
    let access = case.registry.access(Permission::Add);
    let base = Type::existing("hidl_base_hwservice");
    let base = Some(base).filter(|it| case.registry == tree::Registry::Hidl && !is_unknown(it));
    for target in [target].into_iter().chain(base) {
        match policy.lets(domain.party(), access, target.party()) {
            None => return Answer::Unknown(NO_POLICY),
            Some(true) => {}
            Some(false) => {
                let text =
                    format!("the domain {} may not add {name}, as {}", domain.name, target.name);
                let fix = cures::allow_rule(domain, access, &target, policy);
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
pub fn refusals(case: &Case, permission: Permission, labelling: &Labelling) -> Vec<Finding> {
    let denials = case.denials().filter(|it| it.denial.permission == permission).take(SHOWN);
    denials
        .map(|refused| Refusal { case, refused, label_cure: labelling.cure.as_ref() }.finding())
        .collect()
}

/// For a name that is registered, whose other links evidently hold.
pub fn denials(case: &Case) -> Vec<Finding> {
    let labelling = Labelling::examine(case, None);
    let refused = [Permission::Add, Permission::Find].map(|it| refusals(case, it, &labelling));
    labelling.finding.into_iter().chain(refused.into_iter().flatten()).collect()
}
