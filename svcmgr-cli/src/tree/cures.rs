//! The text to add to a policy or a manifest. Each is given only for a name that can stand in it.

use super::policy::Policy;
use binder_ipc::dialect::{is_valid_name, Partition};
use binder_ipc::report::Permission;

/// What the names of the vendor daemon's files and types begin with.
pub fn prefix(partition: Partition) -> &'static str {
    match partition {
        Partition::Vendor => "vnd",
        Partition::System | Partition::Recovery => "",
    }
}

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

pub fn manifest_entry(name: &str) -> Option<String> {
    let (package, rest) = split_hal(name)?;
    Some(format!(r#"<hal format="aidl"><name>{package}</name><fqname>{rest}</fqname></hal>"#))
}

/// A type for the name, in the style of AOSP's.
pub fn suggested_type(name: &str) -> String {
    let stem = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_").to_lowercase();
    let start = if stem.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "the_" };
    format!("{start}{stem}_service")
}

pub fn type_declaration(name: &str, partition: Partition) -> Option<String> {
    let attribute = format!("{}service_manager_type", prefix(partition));
    is_identifier(name).then(|| format!("add to the policy: type {name}, {attribute};"))
}

pub fn contexts_line(name: &str, context: &str, partition: Partition) -> String {
    format!("add to {}service_contexts: {name} {context}", prefix(partition))
}

/// What gives the name a label of its own.
pub fn own_label(name: &str, partition: Partition, policy: &Policy) -> Option<String> {
    let is_one_word = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
    if !is_one_word || name.starts_with(['#', '*']) {
        return None;
    }
    let kind = suggested_type(name);
    let line = contexts_line(name, &format!("u:object_r:{kind}:s0"), partition);
    if policy.has_type(&kind) == Some(true) {
        return Some(line);
    }
    Some(format!("{} and {line}", type_declaration(&kind, partition)?))
}

/// The rule that is missing, or why the policy cannot take it.
pub fn allow_rule(
    domain: &str,
    what: Permission,
    target: &str,
    policy: &Policy,
) -> Result<String, String> {
    const SHOWN: usize = 4;
    if !is_identifier(domain) || !is_identifier(target) {
        return Err("no rule can name these labels".into());
    }
    let Some(place) = policy.forbids(domain, what, target) else {
        return Ok(format!("allow {domain} {target}:service_manager {};", what.name()));
    };
    let mut why = format!("no rule can allow it, because of the neverallow at {place}");
    let mut holders = policy.holders(what, target);
    holders.retain(|holder| !holder.starts_with("base_typeattr"));
    holders.dedup();
    if (1..=SHOWN).contains(&holders.len()) {
        why += &format!("; it is meant for {}", holders.join(", "));
    }
    Err(why)
}
