//! The smallest change that gives a name a label of its own.

use super::cures;
use super::files::Tree;
use super::policy::{Policy, Type};
use super::registry::Registry;
use crate::log::keyword;
use android_image::sepolicy::type_of;
use binder_ipc::dialect::is_valid_name;
use binder_ipc::report::Permission;

#[derive(Debug)]
pub struct LabelCure {
    pub text: String,
    /// The type that the name then has.
    pub kind: Type,
}

impl LabelCure {
    /// `is_claimed` says whether another name's line is needed as it is.
    pub fn find(
        tree: &Tree,
        registry: Registry,
        name: &str,
        server: Option<&Type>,
        is_claimed: impl Fn(&str) -> bool,
    ) -> Option<LabelCure> {
        let cure = LabelCure::respelling(tree, registry, name, is_claimed);
        let cure = cure.or_else(|| LabelCure::like_a_sibling(tree, registry, name));
        let cure = cure.or_else(|| LabelCure::unused_type(tree, registry, name, server?));
        cure.or_else(|| LabelCure::new_type(name, registry, server, tree.policy()))
    }

    pub fn new_type(
        name: &str,
        registry: Registry,
        server: Option<&Type>,
        policy: &Policy,
    ) -> Option<LabelCure> {
        let kind = cures::service_type(
            &cures::suggested_type(name, registry),
            name,
            registry,
            server,
            policy,
        );
        Some(LabelCure { text: cures::own_label(name, registry, &kind)?, kind })
    }

    fn respelling(
        tree: &Tree,
        registry: Registry,
        name: &str,
        is_claimed: impl Fn(&str) -> bool,
    ) -> Option<LabelCure> {
        let contexts = tree.contexts_of(registry);
        let near =
            tree.nearest(&registry.key(name), contexts.names().filter(|other| !is_claimed(other)))?;
        let label = contexts.label(near)?;
        let text =
            format!("use one spelling here and at {}:{}, which has {near}", label.file, label.line);
        Some(LabelCure { text, kind: Type::existing(type_of(&label.context)?) })
    }

    /// The policy may have a type that was made for the name, with all its rules.
    fn unused_type(
        tree: &Tree,
        registry: Registry,
        name: &str,
        server: &Type,
    ) -> Option<LabelCure> {
        let contexts = tree.contexts_of(registry);
        let policy = tree.policy().whole_text().filter(|_| tree.may_search())?;
        let keyword = keyword(name);
        let is_used = |kind: &str| {
            contexts.names().any(|it| contexts.context(it).and_then(|it| type_of(it)) == Some(kind))
        };
        let may_add = |kind: &str| {
            policy.grants(server.party(), kind.into(), registry.access(Permission::Add))
        };
        let like = policy
            .types()
            .filter(|kind| kind.contains(&keyword) && policy.is_in(kind, registry.attribute()));
        let kind =
            like.filter(|kind| may_add(kind)).min_by_key(|kind| (is_used(kind), kind.len()))?;
        let text = cures::own_label(name, registry, &Type::existing(kind))?;
        Some(LabelCure { text, kind: Type::existing(kind) })
    }

    /// Instances of one interface share a type, and with it their rules.
    fn like_a_sibling(tree: &Tree, registry: Registry, name: &str) -> Option<LabelCure> {
        let (interface, _) = name.split_once('/').filter(|_| is_valid_name(name))?;
        let contexts = tree.contexts_of(registry);
        let is_sibling =
            |other: &&str| other.strip_prefix(interface).is_some_and(|rest| rest.starts_with('/'));
        let siblings = contexts.names().take_while(|_| tree.may_search()).filter(is_sibling);
        let context = siblings.filter_map(|other| contexts.context(other)).min()?;
        Some(LabelCure {
            text: cures::contexts_line(name, context, registry),
            kind: Type::existing(type_of(context)?),
        })
    }
}
