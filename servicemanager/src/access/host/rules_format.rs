//! The rules file: `docs/access.md` describes it. A stored format, so version 1 must always open.

use super::grants::{Draft, Grants, Pattern, Rule, Subject};
use crate::sys::accounts;
use android_image::FileError;
use binder_ipc::dialect::is_valid_name;
use binder_ipc::report::Permission;
use binder_ipc::Uid;
use nix::unistd::{Gid, Group, User};
use serde::Deserialize;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use toml::Spanned;

const VERSION: i64 = 1;

/// Read first, so that a later version's keys are not taken for mistakes.
#[derive(Deserialize)]
struct Head {
    version: Option<Spanned<i64>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: i64,
    #[serde(default)]
    allow: Vec<Spanned<Entry>>,
}

#[derive(Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a rule such as { user = \"media\", add = [\"media.*\"] }"
)]
struct Entry {
    user: Option<Spanned<Account>>,
    group: Option<Spanned<Account>>,
    #[serde(default)]
    everyone: bool,
    #[serde(default)]
    add: Vec<Spanned<String>>,
    #[serde(default)]
    find: Vec<Spanned<String>>,
    #[serde(default)]
    list: bool,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "give one name in quotes, or one number")]
enum Account {
    Number(u32),
    Name(String),
}

impl std::fmt::Display for Account {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Account::Number(number) => number.fmt(f),
            Account::Name(name) => name.fmt(f),
        }
    }
}

pub fn read(file: &Path) -> Result<Grants, FileError> {
    let text = android_image::read_text(file)?;
    let line_ends = text.match_indices('\n').map(|(at, _)| at).collect();
    let reader = Reader { file, line_ends, primary_groups: OnceCell::new() };
    let mut grants = Draft::default();
    for entry in reader.parse(&text)?.allow {
        let rule = Arc::new(reader.rule(&entry)?);
        let Entry { add, find, list, .. } = entry.get_ref();
        if add.is_empty() && find.is_empty() && !list {
            let why = "the rule allows nothing: give add, find or list";
            return Err(reader.fault(entry.span(), why));
        }
        for (what, names) in [(Permission::Add, add), (Permission::Find, find)] {
            for name in names {
                let pattern =
                    pattern(name.get_ref()).map_err(|why| reader.fault(name.span(), why))?;
                if let Some(why) = doubt(name.get_ref()) {
                    log::warn!("{}", reader.fault(name.span(), why));
                }
                grants.insert(what, pattern, &rule);
            }
        }
        if *list {
            grants.insert(Permission::List, Pattern::Prefix(String::new()), &rule);
        }
    }
    Ok(grants.finish())
}

fn pattern(text: &str) -> Result<Pattern, String> {
    let stem = text.strip_suffix('*').unwrap_or(text);
    let is_plain = stem.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b'*');
    if text.is_empty() || !is_plain || stem.trim() != stem {
        return Err(format!("{text:?} is neither a name nor a prefix with one * at its end"));
    }
    Ok(if stem == text { Pattern::Exact(stem.into()) } else { Pattern::Prefix(stem.into()) })
}

/// Version 1 took these, so they are no error.
fn doubt(text: &str) -> Option<String> {
    let stem = text.strip_suffix('*').unwrap_or(text);
    let advice = match stem {
        _ if stem.is_empty() || is_valid_name(stem) => return None,
        _ if stem.contains([',', ' ']) => "give each name its own quotes",
        _ if stem.contains(['?', '[', '{']) => "the only pattern is a prefix with * at its end",
        _ => "a name has 1 to 127 characters from A-Z a-z 0-9 _ - . /",
    };
    Some(format!("{text:?} matches no name that Android 11 and later allow: {advice}"))
}

/// The parser names what it wanted by Rust's types.
fn in_the_files_terms(message: &str) -> String {
    const TERMS: [(&str, &str); 10] = [
        ("invalid type: ", "found "),
        ("found sequence", "found a list"),
        ("found map", "found a table"),
        ("found floating point", "found the number"),
        ("found integer", "found the number"),
        ("expected i64", "expected a whole number with no quotes"),
        ("expected a sequence", "expected a list in [ ]"),
        ("expected a boolean", "expected true or false"),
        ("expected a string", "expected a name in quotes"),
        ("unknown field", "unknown key"),
    ];
    TERMS.iter().fold(message.into(), |message, (theirs, ours)| message.replace(theirs, ours))
}

struct Reader<'a> {
    file: &'a Path,
    line_ends: Vec<usize>,
    primary_groups: OnceCell<Vec<(Uid, Gid)>>,
}

impl Reader<'_> {
    fn line(&self, span: Range<usize>) -> u32 {
        self.line_ends.partition_point(|&end| end < span.start) as u32 + 1
    }

    fn fault(&self, span: Range<usize>, why: impl std::fmt::Display) -> FileError {
        FileError::at(self.file, self.line(span), why)
    }

    fn parse(&self, text: &str) -> Result<File, FileError> {
        let fault = |error: toml::de::Error| {
            self.fault(error.span().unwrap_or(0..0), in_the_files_terms(error.message()))
        };
        let head: Head = toml::from_str(text).map_err(fault)?;
        let version =
            head.version.ok_or_else(|| self.fault(0..0, "the file must begin with version = 1"))?;
        if *version.get_ref() != VERSION {
            let why = format!("this daemon reads version {VERSION}, not {}", version.get_ref());
            return Err(self.fault(version.span(), why));
        }
        toml::from_str(text).map_err(fault)
    }

    fn rule(&self, entry: &Spanned<Entry>) -> Result<Rule, FileError> {
        let Entry { user, group, everyone, .. } = entry.get_ref();
        let (who, subject) = match (user, group, everyone) {
            (Some(user), None, false) => {
                let uid = uid_of(user.get_ref()).map_err(|why| self.fault(user.span(), why))?;
                (Subject::User(uid), format!("user {}", user.get_ref()))
            }
            (None, Some(group), false) => {
                let members =
                    self.members(group.get_ref()).map_err(|why| self.fault(group.span(), why))?;
                (Subject::Members(members), format!("group {}", group.get_ref()))
            }
            (None, None, true) => (Subject::Everyone, "everyone".into()),
            _ => {
                let why = "a rule needs exactly one of `user`, `group` and `everyone = true`";
                return Err(self.fault(entry.span(), why));
            }
        };
        Ok(Rule { who, subject, line: self.line(entry.span()) })
    }

    /// The driver gives only a uid, so a group stands for the users who belong to it.
    fn members(&self, account: &Account) -> Result<BTreeSet<Uid>, String> {
        let group = match account {
            Account::Number(number) => Group::from_gid(Gid::from_raw(*number)),
            Account::Name(name) => Group::from_name(name),
        };
        let group = found(group, "group", account)?;
        let all_users = self.primary_groups.get_or_init(accounts::primary_groups);
        let born_into = all_users.iter().filter(|(_, gid)| *gid == group.gid).map(|(uid, _)| *uid);
        // A group may still list a user who has gone.
        let listed = group.mem.into_iter().filter_map(|name| uid_of(&Account::Name(name)).ok());
        Ok(born_into.chain(listed).collect())
    }
}

fn uid_of(account: &Account) -> Result<Uid, String> {
    match account {
        Account::Number(number) => Ok(Uid(*number)),
        Account::Name(name) => {
            let user = found(User::from_name(name), "user", account)?;
            Ok(Uid(user.uid.as_raw()))
        }
    }
}

fn found<T>(lookup: nix::Result<Option<T>>, kind: &str, account: &Account) -> Result<T, String> {
    let is_quoted_number = matches!(account, Account::Name(name) if name.parse::<u32>().is_ok());
    let hint = if is_quoted_number { "; a number takes no quotes" } else { "" };
    match lookup {
        Ok(Some(found)) => Ok(found),
        Ok(None) | Err(nix::Error::ENOENT) => Err(format!("there is no {kind} {account}{hint}")),
        Err(errno) => Err(format!("cannot look up the {kind} {account}: {errno}")),
    }
}
