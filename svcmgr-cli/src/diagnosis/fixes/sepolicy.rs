//! The text to add to a policy and its contexts files.

use super::fix::{Edit, Fix};
use super::statement::Statement;
use crate::diagnosis::facts::{Policy, Registry, Type};
use android_image::sepolicy::{Access, Party};
use android_image::tools::{is_identifier, is_in_vendor, ServiceName};
use binder_ipc::report::Permission;

/// The type of IBase, as which every HIDL service is also added.
pub const HIDL_BASE: &str = "hidl_base_hwservice";

fn is_one_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

fn identifier(text: &str) -> String {
    let stem =
        text.replace("::", "_").replace(|c: char| !c.is_ascii_alphanumeric(), "_").to_lowercase();
    let start = if stem.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "the_" };
    format!("{start}{stem}")
}

/// A type for the name, in the style of AOSP's.
pub fn suggested_type(name: ServiceName, registry: Registry) -> String {
    let ending = if registry == Registry::Hidl { "hwservice" } else { "service" };
    format!("{}_{ending}", identifier(&registry.key(name)))
}

/// The type `kind` for a service, with the attributes that the policy's neverallows ask of it.
pub fn service_type(
    kind: &str,
    name: ServiceName,
    registry: Registry,
    server: Option<&Type>,
    policy: &Policy,
) -> Type {
    if policy.has_type(kind) == Some(true) {
        return Type::existing(kind);
    }
    let may_have = |attribute: &str| policy.has_attribute(attribute) != Some(false);
    let with = |attributes: &[&'static str]| {
        let known = attributes.iter().copied().filter(|it| may_have(it));
        Type { name: kind.into(), attributes: known.chain([registry.attribute()]).collect() }
    };
    let is_barred = |kind: &Type| {
        let access = registry.access(Permission::Add);
        server.is_some_and(|server| policy.bars(server.party(), access, kind.party()).is_some())
    };
    match registry {
        Registry::System if name.hal().is_some() || is_barred(&with(&[])) => {
            // Android 13 replaced `vendor_service`, which an older vendor's policy still asks for.
            let newer = with(&["hal_service_type", "protected_service"]);
            match may_have("hal_service_type") && !is_barred(&newer) {
                true => newer,
                false => with(&["hal_service_type", "vendor_service", "protected_service"]),
            }
        }
        Registry::System | Registry::Vendor => with(&[]),
        Registry::Hidl => with(&["protected_hwservice"]),
    }
}

/// None for a type that the policy has, or that it cannot have.
pub fn type_declaration(kind: &Type) -> Option<Edit> {
    (kind.is_new() && is_identifier(&kind.name))
        .then(|| Edit::Policy(Statement::Type(kind.clone())))
}

pub fn contexts_line(name: ServiceName, context: &str, registry: Registry) -> Edit {
    Edit::ServiceContexts(registry, format!("{} {context}", registry.key(name)))
}

/// What gives the name the type `kind`.
pub fn own_label(name: ServiceName, registry: Registry, kind: &Type) -> Option<Fix> {
    if !is_one_word(name.as_str()) || name.as_str().starts_with(['#', '*']) {
        return None;
    }
    let line = contexts_line(name, &format!("u:object_r:{}:s0", kind.name), registry);
    Some(match kind.is_new() {
        true => Fix::Sepolicy(vec![type_declaration(kind)?, line]),
        false => line.into(),
    })
}

pub fn file_contexts_line(program: &str, kind: &str) -> Option<Edit> {
    let pattern = regex_lite::escape(program).replace("\\-", "-");
    is_one_word(program).then(|| Edit::FileContexts(format!("{pattern} u:object_r:{kind}:s0")))
}

pub fn init_daemon_domain(domain: &str) -> Edit {
    Edit::Policy(Statement::InitDaemonDomain(domain.into()))
}

/// A domain for a program that has none, and what makes init start it there.
pub fn own_domain(program: &str, policy: &Policy) -> Option<(Type, Fix)> {
    let is_taken = |name: &str| policy.has_type(name) == Some(true);
    let mut name = identifier(program.rsplit('/').next()?);
    while is_taken(&name) || is_taken(&format!("{name}_exec")) {
        name += "_daemon";
    }
    let (attributes, files) = match is_in_vendor(program) {
        true => (vec!["domain"], "vendor_file_type"),
        false => (vec!["domain", "coredomain"], "system_file_type"),
    };
    let known = |mut attributes: Vec<&'static str>| {
        attributes.retain(|it| {
            ["domain", "file_type"].contains(it) || policy.has_attribute(it) != Some(false)
        });
        attributes
    };
    let file = Type {
        name: format!("{name}_exec"),
        attributes: known(vec!["exec_type", files, "file_type"]),
    };
    let domain = Type { name, attributes: known(attributes) };
    let edits = vec![
        type_declaration(&domain)?,
        type_declaration(&file)?,
        init_daemon_domain(&domain.name),
        file_contexts_line(program, &file.name)?,
    ];
    Some((domain, Fix::Sepolicy(edits)))
}

pub fn binder_use(domain: &str, registry: Registry) -> Option<Edit> {
    is_identifier(domain).then(|| Edit::Policy(Statement::BinderUse(domain.into(), registry)))
}

pub fn binder_call(client: &str, server: &str) -> Option<Edit> {
    (is_identifier(client) && is_identifier(server)).then(|| {
        Edit::Policy(Statement::BinderCall { client: client.into(), server: server.into() })
    })
}

/// Why the policy cannot take a rule.
#[derive(Debug, thiserror::Error)]
pub enum NoRule {
    #[error("no rule can name these labels")]
    Unnameable,
    #[error("no rule can allow it, because of the neverallow at {place}")]
    Barred { place: String },
    #[error("no rule can allow it, because of the neverallow at {place}; it is meant for {}", holders.join(", "))]
    MeantForOthers { place: String, holders: Vec<String> },
}

/// The rules that are missing, or the role that brings them.
pub fn allow(
    domain: &Type,
    access: Access,
    target: &Type,
    policy: &Policy,
) -> Result<Vec<Edit>, NoRule> {
    const MAX_HOLDERS: usize = 4;
    if !is_identifier(&domain.name) || !is_identifier(&target.name) {
        return Err(NoRule::Unnameable);
    }
    let Some(place) = policy.bars(domain.party(), access, target.party()) else {
        return Ok(allow_rules(domain, access, target, policy));
    };
    let mut holders = policy.holders(access, &target.name);
    holders.retain(|holder| !holder.starts_with("base_typeattr"));
    holders.dedup();
    if let Some(role) = holders.iter().find_map(|it| hal_role(domain, access, target, it, policy)) {
        return Ok(vec![role]);
    }
    let place = place.to_owned();
    Err(match holders.len() {
        1..=MAX_HOLDERS => NoRule::MeantForOthers {
            place,
            holders: holders.into_iter().map(String::from).collect(),
        },
        _ => NoRule::Barred { place },
    })
}

fn allow_rules(domain: &Type, access: Access, target: &Type, policy: &Policy) -> Vec<Edit> {
    let rule = |target: &str| {
        Edit::Policy(Statement::Allow {
            domain: domain.name.clone(),
            target: target.into(),
            access,
        })
    };
    let adds_a_hidl_service =
        access == Registry::Hidl.access(Permission::Add) && target.name != HIDL_BASE;
    let lacks_base = || {
        let may_have_base = policy.has_type(HIDL_BASE) != Some(false);
        may_have_base && policy.lets(domain.party(), access, HIDL_BASE.into()) != Some(true)
    };
    let mut rules = vec![rule(target.name.as_str())];
    rules.extend((adds_a_hidl_service && lacks_base()).then(|| rule(HIDL_BASE)));
    rules
}

/// AOSP keeps each HAL's name for the domains that are made its servers or its clients.
fn hal_role(
    domain: &Type,
    access: Access,
    target: &Type,
    holder: &str,
    policy: &Policy,
) -> Option<Edit> {
    let is_server = access.1 == Permission::Add.name();
    let role = if is_server { "server" } else { "client" };
    let hal = holder.strip_suffix(role)?.strip_suffix('_').filter(|hal| hal.starts_with("hal_"))?;
    let is_a_core_server = is_server && policy.is_in(&domain.name, "coredomain");
    if is_a_core_server || policy.is_in(&domain.name, "appdomain") {
        return None;
    }
    let attributes = [&domain.attributes[..], &[holder]].concat();
    let in_role = Party { name: &domain.name, attributes: &attributes };
    let is_allowed = policy.bars(in_role, access, target.party()).is_none();
    is_allowed.then(|| {
        Edit::Policy(Statement::HalRole { domain: domain.name.clone(), hal: hal.into(), role })
    })
}
