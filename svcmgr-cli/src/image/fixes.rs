//! The text to add to a policy or a manifest. Each is given only for a name that can stand in it.

use super::programs::is_in_vendor;
use super::registry::Registry;
use super::sepolicy::{Policy, Type};
use android_image::sepolicy::{Access, Class, Party};
use android_image::vintf::HalVersion;
use binder_ipc::dialect::is_valid_name;
use binder_ipc::report::Permission;

/// As in `package@1.0::IFoo/default`, or any part of that which keeps the version.
pub fn is_hidl_name(name: &str) -> bool {
    let Some((_, rest)) = name.split_once('@') else { return false };
    let version = rest.split([':', '/', '-']).next().unwrap_or_default();
    let Some((major, minor)) = version.split_once('.') else { return false };
    major.parse::<u32>().is_ok() && minor.parse::<u32>().is_ok()
}

fn is_identifier(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// The package and the rest, if the name has the form `package.IFoo/instance`.
pub fn split_hal(name: &str) -> Option<(&str, &str)> {
    let (interface, instance) = name.split_once('/')?;
    let is_sound =
        is_valid_name(name) && !instance.is_empty() && interface.split('.').all(is_identifier);
    let dot = interface.rfind('.').filter(|_| is_sound)?;
    Some((&name[..dot], &name[dot + 1..]))
}

/// The package, the version and the rest, if the name has the form `package@1.0::IFoo/instance`.
pub fn split_hidl(name: &str) -> Option<(&str, HalVersion, &str)> {
    let (package, rest) = name.split_once('@')?;
    let (version, rest) = rest.split_once("::")?;
    split_hal(&format!("{package}.{rest}"))?;
    Some((package, HalVersion::parse(version)?, rest))
}

/// `version` is for an AIDL name: a HIDL name has its own.
pub fn manifest_entry(name: &str, version: Option<HalVersion>) -> Option<String> {
    if let Some((package, version, rest)) = split_hidl(name) {
        let inside = format!("<transport>hwbinder</transport><fqname>@{version}::{rest}</fqname>");
        return Some(format!(r#"<hal format="hidl"><name>{package}</name>{inside}</hal>"#));
    }
    let (package, rest) = split_hal(name)?;
    let version = version.map(|it| format!("<version>{it}</version>")).unwrap_or_default();
    Some(format!(
        r#"<hal format="aidl"><name>{package}</name>{version}<fqname>{rest}</fqname></hal>"#
    ))
}

fn identifier(text: &str) -> String {
    let stem =
        text.replace("::", "_").replace(|c: char| !c.is_ascii_alphanumeric(), "_").to_lowercase();
    let start = if stem.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "the_" };
    format!("{start}{stem}")
}

/// A type for the name, in the style of AOSP's.
pub fn suggested_type(name: &str, registry: Registry) -> String {
    let ending = if registry == Registry::Hidl { "hwservice" } else { "service" };
    format!("{}_{ending}", identifier(&registry.key(name)))
}

/// The type `kind` for a service, with the attributes that the policy's neverallows ask of it.
pub fn service_type(
    kind: &str,
    name: &str,
    registry: Registry,
    server: Option<&Type>,
    policy: &Policy,
) -> Type {
    if policy.has_type(kind) == Some(true) {
        return Type::existing(kind);
    }
    let plain = Type { name: kind.into(), attributes: vec![registry.attribute()] };
    let is_barred = |server: &Type| {
        policy.bars(server.party(), registry.access(Permission::Add), plain.party()).is_some()
    };
    let is_a_hals = split_hal(name).is_some() || server.is_some_and(is_barred);
    let mut attributes = match registry {
        // Android 13 replaced `vendor_service`.
        Registry::System
            if is_a_hals && policy.has_attribute("hal_service_type") != Some(false) =>
        {
            vec!["hal_service_type", "protected_service"]
        }
        Registry::System if is_a_hals => vec!["vendor_service", "protected_service"],
        Registry::Hidl => vec!["protected_hwservice"],
        _ => Vec::new(),
    };
    attributes.retain(|attribute| policy.has_attribute(attribute) != Some(false));
    attributes.push(registry.attribute());
    Type { attributes, ..plain }
}

fn declaration(kind: &Type) -> String {
    format!("type {}, {};", kind.name, kind.attributes.join(", "))
}

pub fn type_declaration(kind: &Type) -> Option<String> {
    is_identifier(&kind.name).then(|| format!("add to the policy: {}", declaration(kind)))
}

pub fn contexts_line(name: &str, context: &str, registry: Registry) -> String {
    format!("add to {}service_contexts: {} {context}", registry.prefix(), registry.key(name))
}

fn is_one_word(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic())
}

/// What gives the name the type `kind`.
pub fn own_label(name: &str, registry: Registry, kind: &Type) -> Option<String> {
    if !is_one_word(name) || name.starts_with(['#', '*']) {
        return None;
    }
    let line = contexts_line(name, &format!("u:object_r:{}:s0", kind.name), registry);
    match kind.is_new() {
        true => Some(format!("{} and {line}", type_declaration(kind)?)),
        false => Some(line),
    }
}

pub fn file_contexts_line(program: &str, kind: &str) -> Option<String> {
    let pattern = regex_lite::escape(program).replace("\\-", "-");
    is_one_word(program).then(|| format!("add to file_contexts: {pattern} u:object_r:{kind}:s0"))
}

/// A domain for a program that has none, and what makes init start it there.
pub fn own_domain(program: &str, policy: &Policy) -> Option<(Type, String)> {
    let mut name = identifier(program.rsplit('/').next()?);
    while [name.clone(), format!("{name}_exec")].iter().any(|it| policy.has_type(it) == Some(true))
    {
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
    let line = file_contexts_line(program, &file.name)?;
    let rules = format!(
        "{} {} init_daemon_domain({})",
        declaration(&domain),
        declaration(&file),
        domain.name
    );
    Some((domain, format!("add to the policy: {rules} and {line}")))
}

/// AOSP's macro that lets a domain call a manager, and be called back.
pub fn binder_use(domain: &str, registry: Registry) -> Option<String> {
    is_identifier(domain)
        .then(|| format!("add to the policy: {}binder_use({domain})", registry.prefix()))
}

pub fn binder_call(client: &str, server: &str) -> Option<String> {
    (is_identifier(client) && is_identifier(server))
        .then(|| format!("binder_call({client}, {server})"))
}

/// The rule that is missing, or why the policy cannot take it.
pub fn allow_rule(
    domain: &Type,
    access: Access,
    target: &Type,
    policy: &Policy,
) -> Result<String, String> {
    const SHOWN: usize = 4;
    const HIDL_BASE: &str = "hidl_base_hwservice";
    let rule =
        |target: &str| format!("allow {} {target}:{} {};", domain.name, access.0.name(), access.1);
    if !is_identifier(&domain.name) || !is_identifier(&target.name) {
        return Err("no rule can name these labels".into());
    }
    let Some(place) = policy.bars(domain.party(), access, target.party()) else {
        // Every HIDL service is also added as an IBase.
        let needs_base = access == (Class::HwServiceManager, "add")
            && target.name != HIDL_BASE
            && policy.has_type(HIDL_BASE) != Some(false)
            && policy.lets(domain.party(), access, HIDL_BASE.into()) != Some(true);
        let base = if needs_base { format!(" {}", rule(HIDL_BASE)) } else { String::new() };
        return Ok(rule(&target.name) + &base);
    };
    let mut holders = policy.holders(access, &target.name);
    holders.retain(|holder| !holder.starts_with("base_typeattr"));
    holders.dedup();
    if let Some(role) =
        holders.iter().find_map(|holder| hal_role(domain, access, target, holder, policy))
    {
        return Ok(role);
    }
    let mut why = format!("no rule can allow it, because of the neverallow at {place}");
    if (1..=SHOWN).contains(&holders.len()) {
        why += &format!("; it is meant for {}", holders.join(", "));
    }
    Err(why)
}

/// AOSP keeps each HAL's name for the domains that are made its servers or its clients.
fn hal_role(
    domain: &Type,
    access: Access,
    target: &Type,
    holder: &str,
    policy: &Policy,
) -> Option<String> {
    let role = if access.1 == "add" { "server" } else { "client" };
    let hal = holder.strip_suffix(role)?.strip_suffix('_').filter(|hal| hal.starts_with("hal_"))?;
    let attributes = [&domain.attributes[..], &[holder]].concat();
    let in_role = Party { name: &domain.name, attributes: &attributes };
    let may_have_it = role == "client" || !policy.is_in(&domain.name, "coredomain");
    (may_have_it
        && !policy.is_in(&domain.name, "appdomain")
        && policy.bars(in_role, access, target.party()).is_none())
    .then(|| format!("add to the policy: hal_{role}_domain({}, {hal})", domain.name))
}
