//! What a policy's CIL text says about services, without compiling it.

use super::expression::{self, Expression, Statement};
use super::files::MAX_MEBIBYTES;
use crate::text_file::{self, FileError};
use binder_ipc::report::Permission;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

/// How deep one attribute may be defined through others.
const MAX_NESTING: usize = 32;
/// Android's build leaves none of these, and what they hold is not looked at.
const CONTAINERS: [&str; 7] =
    ["block", "macro", "call", "optional", "booleanif", "tunableif", "in"];

/// A set of types, or of permissions.
#[derive(Debug)]
enum Set {
    Named(String),
    All,
    AnyOf(Vec<Set>),
    AllOf(Vec<Set>),
    OneOf(Vec<Set>),
    NoneOf(Vec<Set>),
}

impl From<&Expression<'_>> for Set {
    fn from(expression: &Expression) -> Set {
        use Expression::{List, Word};
        let sets = |items: &[Expression]| items.iter().map(Set::from).collect();
        match expression {
            Word(name) => Set::Named(name.to_string()),
            List(items) => match &items[..] {
                [Word("all")] => Set::All,
                [Word("and"), operands @ ..] => Set::AllOf(sets(operands)),
                [Word("xor"), operands @ ..] => Set::OneOf(sets(operands)),
                [Word("not"), operands @ ..] => Set::NoneOf(sets(operands)),
                [Word("or"), operands @ ..] | operands => Set::AnyOf(sets(operands)),
            },
        }
    }
}

impl Set {
    /// `is_in` says whether the member in question is in the set of some name.
    fn holds<'a>(&'a self, is_in: &mut dyn FnMut(&'a str) -> bool) -> bool {
        match self {
            Set::Named(name) => is_in(name),
            Set::All => true,
            Set::AnyOf(sets) => sets.iter().any(|set| set.holds(is_in)),
            Set::AllOf(sets) => sets.iter().all(|set| set.holds(is_in)),
            Set::OneOf(sets) => sets.iter().filter(|set| set.holds(is_in)).count() == 1,
            Set::NoneOf(sets) => !sets.iter().any(|set| set.holds(is_in)),
        }
    }
}

/// An `allow` or a `neverallow` in the class `service_manager`.
#[derive(Debug)]
struct Rule {
    source: String,
    target: String,
    permissions: Set,
    place: String,
}

impl Rule {
    fn is_about(&self, what: Permission) -> bool {
        self.permissions.holds(&mut |permission| permission == what.name())
    }
}

#[derive(Debug, Default)]
pub struct Cil {
    types: HashSet<String>,
    aliases: HashMap<String, String>,
    attributes: HashMap<String, Vec<Set>>,
    permissive: HashSet<String>,
    allows: Vec<Rule>,
    neverallows: Vec<Rule>,
    /// The source, the program's type and the new domain of each process transition.
    transitions: Vec<[String; 3]>,
    has_containers: bool,
}

/// Which attributes one type has. They are worked out as they are asked for.
struct Membership<'a> {
    policy: &'a Cil,
    member: &'a str,
    known: HashMap<&'a str, bool>,
    depth: usize,
}

impl<'a> Membership<'a> {
    fn is_in(&mut self, name: &'a str) -> bool {
        let Some(sets) = self.policy.attributes.get(name) else {
            return self.policy.actual(name) == self.member;
        };
        if let Some(&known) = self.known.get(name) {
            return known;
        }
        self.depth += 1;
        let is_in = self.depth <= MAX_NESTING
            && sets.iter().any(|set| set.holds(&mut |name| self.is_in(name)));
        self.depth -= 1;
        self.known.insert(name, is_in);
        is_in
    }
}

impl Cil {
    pub fn read(files: &[PathBuf]) -> Result<Cil, FileError> {
        let mut policy = Cil::default();
        for file in files {
            policy.add(file, &text_file::read_at_most(file, MAX_MEBIBYTES)?)?;
        }
        Ok(policy)
    }

    /// Adds the statements of one file.
    pub fn add(&mut self, file: &Path, bytes: &[u8]) -> Result<(), FileError> {
        let text = text_file::decode(bytes);
        let parsed = expression::parse(&text, |statement| self.take(file, statement));
        parsed.map_err(|(line, why)| FileError::at(file, line, why))
    }

    fn take(&mut self, file: &Path, statement: Statement) {
        use Expression::{List, Word};
        match &statement.items[..] {
            [Word("type"), Word(name)] => _ = self.types.insert(name.to_string()),
            [Word("typepermissive"), Word(name)] => _ = self.permissive.insert(name.to_string()),
            [Word("typealiasactual"), Word(alias), Word(name)] => {
                self.aliases.insert(alias.to_string(), name.to_string());
            }
            [Word("typeattributeset"), Word(name), members] => {
                self.attributes.entry(name.to_string()).or_default().push(members.into());
            }
            [Word("typetransition"), Word(source), Word(program), Word("process"), Word(domain)] => {
                self.transitions.push([source, program, domain].map(|name| name.to_string()));
            }
            [Word(kind @ ("allow" | "neverallow")), Word(source), Word(target), List(access)] => {
                let [Word("service_manager"), permissions] = &access[..] else { return };
                let place = match statement.origin {
                    Some((line, file)) => format!("{file}:{line}"),
                    None => format!("{}:{}", file.display(), statement.line),
                };
                let rules = if *kind == "allow" { &mut self.allows } else { &mut self.neverallows };
                rules.push(Rule {
                    source: source.to_string(),
                    target: target.to_string(),
                    permissions: permissions.into(),
                    place,
                });
            }
            [Word(keyword), ..] if CONTAINERS.contains(keyword) => self.has_containers = true,
            _ => {}
        }
    }

    /// Whether all of it was understood. If not, it may have more types and rules than it shows.
    pub fn is_whole(&self) -> bool {
        !self.has_containers
    }

    fn actual<'a>(&'a self, name: &'a str) -> &'a str {
        self.aliases.get(name).map_or(name, String::as_str)
    }

    fn membership<'a>(&'a self, name: &'a str) -> Membership<'a> {
        Membership { policy: self, member: self.actual(name), known: HashMap::new(), depth: 0 }
    }

    pub fn has_type(&self, name: &str) -> bool {
        self.types.contains(self.actual(name))
    }

    pub fn types(&self) -> impl Iterator<Item = &str> {
        self.types.iter().map(String::as_str)
    }

    pub fn is_permissive(&self, domain: &str) -> bool {
        self.permissive.contains(self.actual(domain))
    }

    /// Whether an `allow` rule covers these types. A constraint may deny it all the same.
    pub fn allows(&self, source: &str, target: &str, what: Permission) -> bool {
        self.covering(&self.allows, source, target, what).is_some()
    }

    /// The file and the line of a `neverallow` that such an `allow` rule would break.
    pub fn forbids(&self, source: &str, target: &str, what: Permission) -> Option<&str> {
        self.covering(&self.neverallows, source, target, what).map(|rule| rule.place.as_str())
    }

    /// The types and attributes that `allow` rules give this to.
    pub fn holders(&self, target: &str, what: Permission) -> Vec<&str> {
        let mut targets = self.membership(target);
        let rules =
            self.allows.iter().filter(|rule| rule.is_about(what) && targets.is_in(&rule.target));
        rules.map(|rule| rule.source.as_str()).collect()
    }

    fn covering<'a>(
        &'a self,
        rules: &'a [Rule],
        source: &str,
        target: &str,
        what: Permission,
    ) -> Option<&'a Rule> {
        let is_self = self.actual(source) == self.actual(target);
        let mut sources = self.membership(source);
        let mut targets = self.membership(target);
        rules.iter().find(|rule| {
            rule.is_about(what)
                && (targets.is_in(&rule.target) || is_self && rule.target == "self")
                && sources.is_in(&rule.source)
        })
    }

    /// The domain in which init starts a program of this type.
    pub fn domain_of(&self, program: &str) -> Option<&str> {
        let mut init = self.membership("init");
        let mut programs = self.membership(program);
        let mut transitions = self.transitions.iter();
        let found = transitions.find(|[source, of, _]| programs.is_in(of) && init.is_in(source));
        found.map(|[_, _, domain]| domain.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Permission::{Add, Find};

    const POLICY: &str = r#"
(type init) (type hal) (type app) (type light) (type hal_exec) ; (type gone)
(typealias lamp) (typealiasactual lamp light)
(genfscon proc "/a;(b" (u object_r proc ((s0) (s0))))
(typeattributeset domain (hal app)) (typeattributeset init_33 (init))
(typeattributeset others (and (domain ) (not (hal ))))
(typeattributeset endless (endless))
(allow hal light (service_manager (add find)))
(allow endless light (service_manager (find)))
(allow app light (hwservice_manager (find)))
;;* lmx 7 public/hal.te
(neverallow others light (service_manager (not (find))))
;;* lme
(typetransition init_33 hal_exec process hal)"#;

    #[test]
    fn rules_are_followed_through_attributes_and_aliases() {
        let mut policy = Cil::default();
        policy.add(Path::new("f"), POLICY.as_bytes()).unwrap();
        assert!(policy.is_whole() && policy.has_type("lamp") && !policy.has_type("gone"));
        assert!(policy.allows("hal", "lamp", Add) && !policy.allows("app", "light", Find));
        assert_eq!(policy.forbids("app", "light", Add), Some("public/hal.te:7"));
        assert_eq!(
            [policy.forbids("app", "light", Find), policy.forbids("hal", "light", Add)],
            [None; 2]
        );
        assert_eq!(policy.domain_of("hal_exec"), Some("hal"));
    }

    #[test]
    fn a_fault_has_its_line() {
        for (text, line) in [("\n(type a", 2), ("(a))", 1), ("\n\nword", 3), (&"(".repeat(99), 1)] {
            let error = Cil::default().add(Path::new("f"), text.as_bytes()).unwrap_err();
            assert_eq!(error.line, Some(line));
        }
    }
}
