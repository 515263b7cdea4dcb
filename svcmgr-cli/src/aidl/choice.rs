//! Which of the files that declare an interface is the service's.

use super::library::{listed, Item, Library};
use super::resolve::resolve;
use super::schema::Schema;
use super::syntax::tree::Kind;
use anyhow::{bail, Result};
use std::path::PathBuf;

#[derive(Debug)]
pub struct Choice {
    pub schema: Schema,
    pub file: PathBuf,
    /// What the service says, if it was asked.
    pub version: Option<u32>,
    pub hash: Option<String>,
    pub notes: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("no .aidl file declares the interface {0}")]
pub struct Undeclared(String);

/// `ask_version` is called only if there are frozen versions.
pub fn choose(
    library: &Library,
    descriptor: &str,
    ask_version: impl FnOnce() -> Option<u32>,
) -> Result<Choice> {
    let (mut items, faults) = library.find_all(descriptor);
    if items.is_empty() && faults.is_empty() {
        items = library.search(descriptor);
    }
    items.retain(|item| item.declaration().kind == Kind::Interface);
    if items.is_empty() {
        match faults.first() {
            Some(fault) => bail!("{fault}"),
            None => bail!(Undeclared(descriptor.into())),
        }
    }
    let mut notes = Vec::from_iter(faults.iter().map(|fault| format!("passed over {fault}")));
    let newest = items.iter().filter_map(|item| item.file.version()).max();
    let version = newest.and_then(|_| ask_version());
    if let Some(version) = version {
        // What is not frozen yet will be the next version.
        let next = newest.map(|newest| newest.saturating_add(1));
        let wanted = if next == Some(version) { None } else { Some(version) };
        if items.iter().any(|item| item.file.version() == wanted) {
            items.retain(|item| item.file.version() == wanted);
        } else {
            notes.push(format!("the service has version {version}, which is not among the files"));
        }
    }
    let schema = only_schema(library, &items, version)?;
    notes.extend(library.take_notes());
    let file = &items[0].file;
    Ok(Choice { schema, file: file.path.clone(), version, hash: file.hash(), notes })
}

/// For when the service cannot be asked: the copy that is not frozen yet, or else the latest that is.
pub fn newest(library: &Library, descriptor: &str) -> Result<Choice> {
    let (items, _) = library.find_all(descriptor);
    let latest = items.iter().filter_map(|item| item.file.version()).max();
    let has_next = items.iter().any(|item| item.file.version().is_none());
    choose(library, descriptor, || latest.map(|it| it.saturating_add(has_next.into())))
}

/// The one that a service would be built from. Sources that have not changed since they were last
/// frozen are still that version.
pub fn to_serve(library: &Library, descriptor: &str, version: Option<u32>) -> Result<Choice> {
    if version.is_some() {
        return choose(library, descriptor, || version);
    }
    let newest = newest(library, descriptor)?;
    let before = choose(library, descriptor, || newest.version?.checked_sub(1));
    let is_the_same =
        |it: &Choice| newest.hash.is_none() && it.hash.is_some() && it.schema == newest.schema;
    Ok(before.ok().filter(is_the_same).unwrap_or(newest))
}

fn only_schema(library: &Library, items: &[Item], version: Option<u32>) -> Result<Schema> {
    let schema = resolve(library, &items[0]);
    if items[1..].iter().all(|other| resolve(library, other) == schema) {
        return Ok(schema);
    }
    let version = version.map_or("tells no version".into(), |it| format!("has version {it}"));
    let files = listed(items.iter().map(|item| item.file.path.as_path()));
    bail!(
        "the service {version}, and these files differ on {}; give --aidl only one's directory: \
         {files}",
        schema.descriptor
    )
}
