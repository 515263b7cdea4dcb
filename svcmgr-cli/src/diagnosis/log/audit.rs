//! SELinux's `avc:` lines.

use super::header::pid;
use super::meaning::{Logged, Meaning, Parts, Statement};
use android_image::sepolicy::{type_of, Class};

/// `text` follows `avc:`. What was let through, or is of another class, gives nothing.
pub fn denial(text: &str) -> Option<Statement<'_>> {
    let (verdict, rest) = text.split_once('{')?;
    let (permissions, rest) = rest.split_once('}')?;
    // A service's name comes before these fields, and so cannot stand in for one.
    let field = |key| rest.split_ascii_whitespace().rev().find_map(|word| word.strip_prefix(key));
    let class = Class::named(field("tclass=")?.trim_end_matches(['\'', '"']))?;
    let is_permissive = field("permissive=").is_some_and(|it| it.starts_with('1'));
    if verdict.trim() != "denied" || is_permissive {
        return None;
    }
    let target = field("tcontext=")?;
    let detail = permissions.trim();
    let kind = match (class, detail) {
        (Class::Binder, _) if type_of(target)?.ends_with("servicemanager") => {
            Logged::ManagerCallDenied
        }
        (Class::Binder, _) => Logged::PeerCallDenied,
        (_, "add") => Logged::AddDenied,
        (_, "find") => Logged::FindDenied,
        _ => return None,
    };
    let name = match class {
        Class::Binder => "",
        _ => ["name=", "service=", "interface="].into_iter().find_map(field)?,
    };
    let actor = field("scontext=")?;
    Some(Statement {
        meaning: Meaning::Tells(kind),
        parts: Parts { name, actor, target, detail },
        words: text,
        alias: type_of(actor)?,
        pid: field("pid=").and_then(pid),
        uid: field("uid=").and_then(|uid| uid.parse().ok()),
    })
}
