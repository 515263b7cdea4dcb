//! Link 8: the client may find it.

use super::finding::{Cause, Finding, Weight};
use super::link::Answer;
use crate::evidence::Case;
use crate::tree::{self, cures, Tree, Type};
use binder_ipc::report::Permission;

/// By the files alone, which seldom say who the clients are.
pub fn finds(case: &Case, tree: &Tree) -> Answer {
    let name = case.name;
    let policy = tree.policy();
    let kind = tree.own_type(case.registry, name).filter(|it| policy.has_type(it) == Some(true));
    let Some(kind) = kind.filter(|_| policy.whole_text().is_some()) else {
        return Answer::Unknown("the tree does not show its label, or the policy's text");
    };
    let access = case.registry.access(Permission::Find);
    let adders = tree::domains_with(tree, case.registry, name, Permission::Add);
    let may_find =
        |domain: &str| policy.lets(domain.into(), access, kind.as_str().into()) == Some(true);
    let users = tree
        .services()
        .using(&tree.image, name)
        .into_iter()
        .filter_map(|it| Some((it, tree.domain_of(it)?)));
    let users = Vec::from_iter(users.filter(|(_, domain)| !adders.contains(domain)));
    if users.iter().any(|(_, domain)| may_find(domain)) {
        return Answer::Holds;
    }
    let mut finders = tree::domains_with(tree, case.registry, name, Permission::Find);
    finders.retain(|finder| !adders.contains(finder));
    // A program may use another instance of the interface, or be handed the binder.
    let is_only_instance = tree.manifests().of_interface(name).nth(1).is_none();
    let finding = match users.first().filter(|_| is_only_instance) {
        Some((user, domain)) => {
            let text =
                format!("{} uses {name}, but its domain {domain} may not find it", user.program);
            let fix =
                cures::allow_rule(&Type::existing(domain), access, &Type::existing(&kind), policy);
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
