//! Which files an `import` names.

use crate::Image;

/// Stands for a property that no file sets. No path has it.
const UNSET: char = '\0';

pub enum Imported {
    Certainly(String),
    /// The bootloader's properties pick one of these, or none.
    OneOf(Vec<String>),
}

fn value_of(image: &Image, name: &str) -> Option<String> {
    // Init copies this one from the bootloader's.
    let given = || image.property("ro.boot.hardware").filter(|_| name == "ro.hardware");
    given().or_else(|| image.property(name))
}

/// Replaces each `${name}` and `${name:-default}` by what `value_of` makes of the two.
pub fn expand_properties(
    word: &str,
    mut value_of: impl FnMut(&str, Option<&str>) -> String,
) -> String {
    let mut pieces = word.split("${");
    let mut expanded = String::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        let (inside, after) = piece.split_once('}').unwrap_or((piece, ""));
        expanded += &match inside.split_once(":-") {
            Some((name, default)) => value_of(name, Some(default)),
            None => value_of(inside, None),
        };
        expanded += after;
    }
    expanded
}

fn fits(name: &str, pattern: &str) -> bool {
    let start = pattern.split(UNSET).next().unwrap_or_default();
    let end = pattern.rsplit(UNSET).next().unwrap_or_default();
    name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end))
}

pub fn resolve(image: &Image, pattern: &str) -> Imported {
    /// A link to its own directory would otherwise give paths without end.
    const MOST: usize = 1024;
    let path = expand_properties(pattern, |name, _| value_of(image, name).unwrap_or(UNSET.into()));
    if !path.contains(UNSET) {
        return Imported::Certainly(path);
    }
    let mut paths = vec![String::new()];
    for part in path.split('/').filter(|part| !part.is_empty()) {
        let below = |directory: &String| {
            let names = image.names_in(directory).into_iter();
            let is_meant =
                |name: &String| if part.contains(UNSET) { fits(name, part) } else { name == part };
            Vec::from_iter(names.filter(is_meant).map(|name| format!("{directory}/{name}")))
        };
        paths = paths.iter().flat_map(below).take(MOST).collect();
    }
    Imported::OneOf(paths)
}
