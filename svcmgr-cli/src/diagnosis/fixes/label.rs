//! The smallest change that gives a name a label of its own.

use super::fix::Fix;
use super::sepolicy;
use crate::diagnosis::facts::{keyword, ParsedImage, Policy, Registry, Type};
use android_image::sepolicy::type_of;
use android_image::tools::ServiceName;
use binder_ipc::dialect::is_valid_name;
use binder_ipc::report::Permission;

#[derive(Debug)]
pub struct LabelFix {
    pub fix: Fix,
    /// The type that the name then has.
    pub kind: Type,
}

impl LabelFix {
    /// `is_claimed` says whether another name's line is needed as it is.
    pub fn find(
        image: &ParsedImage,
        registry: Registry,
        name: ServiceName,
        server: Option<&Type>,
        is_claimed: impl Fn(&str) -> bool,
    ) -> Option<LabelFix> {
        let fix = LabelFix::respelling(image, registry, name, is_claimed);
        let fix = fix.or_else(|| LabelFix::like_a_sibling(image, registry, name));
        let fix = fix.or_else(|| LabelFix::unused_type(image, registry, name, server?));
        fix.or_else(|| LabelFix::new_type(name, registry, server, image.policy()))
    }

    pub fn new_type(
        name: ServiceName,
        registry: Registry,
        server: Option<&Type>,
        policy: &Policy,
    ) -> Option<LabelFix> {
        let kind = sepolicy::service_type(
            &sepolicy::suggested_type(name, registry),
            name,
            registry,
            server,
            policy,
        );
        Some(LabelFix { fix: sepolicy::own_label(name, registry, &kind)?, kind })
    }

    fn respelling(
        image: &ParsedImage,
        registry: Registry,
        name: ServiceName,
        is_claimed: impl Fn(&str) -> bool,
    ) -> Option<LabelFix> {
        let contexts = image.contexts_of(registry);
        let near = image
            .nearest(&registry.key(name), contexts.names().filter(|other| !is_claimed(other)))?;
        let label = contexts.label(near)?;
        let text =
            format!("use one spelling here and at {}:{}, which has {near}", label.file, label.line);
        Some(LabelFix { fix: Fix::Advice(text), kind: Type::existing(type_of(&label.context)?) })
    }

    /// The policy may have a type that was made for the name, with all its rules.
    fn unused_type(
        image: &ParsedImage,
        registry: Registry,
        name: ServiceName,
        server: &Type,
    ) -> Option<LabelFix> {
        let contexts = image.contexts_of(registry);
        let policy = image.policy().whole_text().filter(|_| image.may_search())?;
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
        let fix = sepolicy::own_label(name, registry, &Type::existing(kind))?;
        Some(LabelFix { fix, kind: Type::existing(kind) })
    }

    /// Instances of one interface share a type, and with it their rules.
    fn like_a_sibling(
        image: &ParsedImage,
        registry: Registry,
        name: ServiceName,
    ) -> Option<LabelFix> {
        if name.instance().is_none() || !is_valid_name(name.as_str()) {
            return None;
        }
        let contexts = image.contexts_of(registry);
        let is_sibling = |other: &&str| {
            let other = ServiceName::new(other);
            other.instance().is_some() && other.stem() == name.stem()
        };
        let siblings = contexts.names().take_while(|_| image.may_search()).filter(is_sibling);
        let context = siblings.filter_map(|other| contexts.context(other)).min()?;
        Some(LabelFix {
            fix: sepolicy::contexts_line(name, context, registry).into(),
            kind: Type::existing(type_of(context)?),
        })
    }
}
