//! No two modules import each other, directly or in a circle, whether they are files or folders.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
const CRATES: [&str; 7] = [
    "android-image",
    "android-unpack",
    "binder-ipc",
    "servicemanager",
    "src-driver-shim",
    "svcmgr-cli",
    "xtask",
];

/// From the crate's root.
type Name = Vec<String>;
type Graph = BTreeMap<Name, BTreeSet<Name>>;

/// Each module's code, without comments and unit tests.
fn read_modules(directory: &Path, name: &Name, modules: &mut BTreeMap<Name, String>) {
    for entry in directory.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let mut own = name.clone();
        if !["lib", "main", "mod"].contains(&stem) {
            own.push(stem.into());
        }
        if path.is_dir() {
            read_modules(&path, &own, modules);
        } else if stem != "tests" {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let lines = code.lines().filter(|line| !line.trim().starts_with("//"));
            *modules.entry(own).or_default() += &Vec::from_iter(lines).join("\n");
        }
    }
}

/// The paths that `text` begins with: `a::{b, c::d}` is two.
fn paths_at(text: &str) -> Vec<Name> {
    let is_part = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    let (head, rest) = text.split_at(text.find(|c| !is_part(c)).unwrap_or(text.len()));
    let head = Name::from_iter(head.split("::").filter(|part| !part.is_empty()).map(String::from));
    if !rest.starts_with('{') {
        return vec![head];
    }
    let mut paths = Vec::new();
    let mut depth = 0;
    for (at, c) in rest.char_indices() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        if depth == 0 {
            break;
        }
        if depth == 1 && "{,".contains(c) && !rest[at + 1..].trim_start().starts_with('}') {
            paths.extend(paths_at(rest[at + 1..].trim_start()));
        }
    }
    paths.into_iter().map(|tail| [head.clone(), tail].concat()).collect()
}

fn mentioned(module: &Name, code: &str, modules: &BTreeMap<Name, String>) -> Vec<Name> {
    let is_start = |at: &usize| {
        let before = &code[..*at];
        let is_visibility = before.ends_with("pub(") || before.ends_with("pub(in ");
        !is_visibility && !before.ends_with(|c: char| c.is_alphanumeric() || "_:$".contains(c))
    };
    let starts = code.char_indices().filter(|(_, c)| c.is_ascii_lowercase()).map(|(at, _)| at);
    let absolute = |path: Name| {
        let ups = path.iter().take_while(|part| *part == "super").count();
        let inside = [&module[..module.len() - ups], &path[ups..]].concat();
        match path.first()?.as_str() {
            "crate" => Some(path[1..].to_vec()),
            // Alone, it is a word in a message.
            "super" => (path.len() > 1).then_some(inside),
            _ => {
                (path.len() > 1 && modules.contains_key(&inside[..=module.len()])).then_some(inside)
            }
        }
    };
    starts.filter(is_start).flat_map(|at| paths_at(&code[at..])).filter_map(absolute).collect()
}

/// The module that defines what `path` names, through a re-export if need be.
fn home(path: &Name, modules: &BTreeMap<Name, String>) -> Name {
    let length =
        (0..=path.len()).rev().find(|&length| modules.contains_key(&path[..length])).unwrap();
    let module = path[..length].to_vec();
    let exports = modules[&module].split("pub use ").skip(1).flat_map(paths_at);
    let mut sources = exports.filter(|export| export.last() == path.get(length));
    match sources.next().map(|export| [module.clone(), export].concat()) {
        Some(source) if modules.contains_key(&source[..=length]) => home(&source, modules),
        _ => module,
    }
}

/// An edge joins the two parts of the smallest folder that holds both ends.
fn graph_of(modules: &BTreeMap<Name, String>) -> Graph {
    let mut graph = Graph::new();
    for (module, code) in modules {
        for path in mentioned(module, code, modules) {
            let target = home(&path, modules);
            let shared = module.iter().zip(&target).take_while(|(a, b)| a == b).count();
            let part = |name: &Name| name[..name.len().min(shared + 1)].to_vec();
            if target != *module {
                graph.entry(part(module)).or_default().insert(part(&target));
            }
        }
    }
    graph
}

/// What is left when those are taken away, again and again, that import nothing or that nothing imports.
fn circles(mut graph: Graph) -> Graph {
    loop {
        let before = graph.clone();
        graph.values_mut().for_each(|targets| targets.retain(|target| before.contains_key(target)));
        graph.retain(|name, targets| {
            !targets.is_empty() && before.values().any(|it| it.contains(name))
        });
        if graph == before {
            return graph;
        }
    }
}

#[test]
fn there_are_no_circles() {
    let mut found = Vec::new();
    for name in CRATES {
        let mut modules = BTreeMap::new();
        read_modules(&Path::new(ROOT).join(name).join("src"), &Name::new(), &mut modules);
        let graph = graph_of(&modules);
        assert!(graph.len() > 5, "{name}");
        found.extend(
            circles(graph).iter().map(|(from, to)| format!("{name}: {from:?} imports {to:?}")),
        );
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn a_circle_through_a_re_export_is_seen() {
    let module = |name: &str, code: &str| {
        (Name::from_iter(name.split_terminator('/').map(String::from)), code.into())
    };
    let mut modules = BTreeMap::from([
        module("", "pub use a::A;"),
        module("a", "use crate::{b::c::C, b};"),
        module("b", ""),
        module("b/c", "fn f(_: crate::A) {}"),
    ]);
    assert_eq!(circles(graph_of(&modules)).len(), 2);
    modules.extend([module("b/c", "")]);
    assert!(circles(graph_of(&modules)).is_empty());
}
