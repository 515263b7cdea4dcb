//! What a policy's CIL text says about services, without compiling it.

use super::binary::MAX_MEBIBYTES;
use super::expression::{self, Expression, Statement};
use super::sets::{Name, Set, Symbols};
use super::vocabulary::Vocabulary;
use crate::{text_file, FileError, Place};
use binder_ipc::report::Permission;
use foldhash::HashMap;
use std::path::{Path, PathBuf};

/// Android's build leaves none of these, and what they hold is not looked at.
const CONTAINERS: [&str; 7] =
    ["block", "macro", "call", "optional", "booleanif", "tunableif", "in"];
const OWN_TYPE: &str = "self";

/// The classes whose rules are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Class {
    ServiceManager,
    HwServiceManager,
    Binder,
}

impl Class {
    const ALL: [Class; 3] = [Class::ServiceManager, Class::HwServiceManager, Class::Binder];

    pub fn name(self) -> &'static str {
        match self {
            Class::ServiceManager => "service_manager",
            Class::HwServiceManager => "hwservice_manager",
            Class::Binder => "binder",
        }
    }

    pub fn named(name: &str) -> Option<Class> {
        Class::ALL.into_iter().find(|class| class.name() == name)
    }
}

/// A class, and one of its permissions.
pub type Access = (Class, &'static str);

/// A type as it is, or as it would be once it is declared with these attributes.
#[derive(Clone, Copy, Debug)]
pub struct Party<'a> {
    pub name: &'a str,
    pub attributes: &'a [&'a str],
}

impl<'a> From<&'a str> for Party<'a> {
    fn from(name: &'a str) -> Party<'a> {
        Party { name, attributes: &[] }
    }
}

/// An `allow` or a `neverallow`.
#[derive(Debug)]
struct Rule {
    source: Name,
    target: Name,
    permissions: Set,
    /// Of a `neverallow`: its file and line.
    place: String,
}

#[derive(Debug, Default)]
pub struct Cil {
    symbols: Symbols,
    /// Permissions have names of their own.
    permissions: Symbols,
    vocabulary: Vocabulary,
    allows: [Vec<Rule>; Class::ALL.len()],
    neverallows: [Vec<Rule>; Class::ALL.len()],
    /// The source, the program's type and the new domain of each process transition.
    transitions: Vec<[Name; 3]>,
    has_containers: bool,
    files: Vec<PathBuf>,
    /// The file and the line where each name that was not declared by then is first used.
    early_uses: HashMap<Name, (usize, u32)>,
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
        self.files.push(file.into());
        let parsed = expression::parse(&text, |statement| self.take(file, statement));
        parsed.map_err(|(line, why)| FileError::at(file, line, why))
    }

    fn mention(&mut self, text: &str, line: u32) -> Name {
        let name = self.symbols.intern(text);
        if !self.symbols.get(name).is_declared {
            self.early_uses.entry(name).or_insert((self.files.len() - 1, line));
        }
        name
    }

    fn take(&mut self, file: &Path, statement: Statement) {
        use Expression::{List, Word};
        let line = statement.line;
        match &statement.items[..] {
            [Word(kind @ ("type" | "typeattribute" | "typealias")), Word(name)] => {
                let symbol = self.symbols.edit(name);
                symbol.is_declared = true;
                symbol.is_type |= *kind == "type";
            }
            [Word("typepermissive"), Word(name)] => self.symbols.edit(name).is_permissive = true,
            [Word("typealiasactual"), Word(alias), Word(name)] => {
                self.symbols.edit(alias).alias_of = Some(self.mention(name, line));
            }
            [Word("typeattributeset"), Word(name), members] => {
                self.mention(name, line);
                let members = Set::parse(members, &mut |word| self.mention(word, line));
                self.symbols.edit(name).members.push(members);
            }
            [Word("typetransition"), Word(source), Word(program), Word("process"), Word(domain)] => {
                let names = [source, program, domain].map(|name| self.mention(name, line));
                self.transitions.push(names);
            }
            [Word(kind @ ("allow" | "neverallow" | "dontaudit" | "auditallow")), Word(source), Word(target), access] =>
            {
                let [source, target] = [source, target].map(|name| self.mention(name, line));
                let List(access) = access else { return };
                let [Word(class), permissions] = &access[..] else { return };
                let Some(class) = Class::named(class) else { return };
                let permissions =
                    Set::parse(permissions, &mut |word| self.permissions.intern(word));
                let rule = |place| Rule { source, target, permissions, place };
                match (*kind, statement.origin) {
                    ("allow", _) => self.allows[class as usize].push(rule(String::new())),
                    ("neverallow", origin) => {
                        let stated = origin.map(|(line, file)| format!("{file}:{line}"));
                        let place = stated.unwrap_or_else(|| Place::at(file, line).to_string());
                        self.neverallows[class as usize].push(rule(place));
                    }
                    _ => {}
                }
            }
            [Word(keyword), ..] if CONTAINERS.contains(keyword) => self.has_containers = true,
            other => self.vocabulary.take(other),
        }
    }

    /// Whether all of it was understood. If not, it may have more types and rules than it shows.
    pub fn is_whole(&self) -> bool {
        !self.has_containers
    }

    /// The first use of each name that nothing declares, for which the policy does not compile.
    pub fn undeclared(&self) -> Vec<FileError> {
        let uses = self.early_uses.iter().map(|(&name, &place)| (place, self.symbols.get(name)));
        let is_keyword = |text: &str| [OWN_TYPE, "notself", "other"].contains(&text);
        let uses = uses.filter(|(_, symbol)| !symbol.is_declared && !is_keyword(&symbol.text));
        let mut uses =
            Vec::from_iter(uses.filter(|_| self.is_whole()).map(|(place, it)| (place, &it.text)));
        uses.sort();
        let fault = |((file, line), name): ((usize, u32), _)| {
            FileError::at(
                &self.files[file],
                line,
                format!("nothing declares the type or attribute {name}"),
            )
        };
        uses.into_iter().map(fault).collect()
    }

    pub fn has_class(&self, class: Class) -> bool {
        self.vocabulary.has_class(class.name())
    }

    #[doc(hidden)]
    pub fn vocabulary(&self) -> &Vocabulary {
        &self.vocabulary
    }

    /// What the rules between two types, and no attribute, allow.
    #[cfg(not(target_os = "android"))]
    pub(super) fn plain_grants(&self, access: Access) -> impl Iterator<Item = [&str; 2]> {
        let parties = self
            .about(&self.allows, access)
            .map(|it| [it.source, it.target].map(|it| self.symbols.get(it)));
        let plain = parties.filter(|parties| parties.iter().all(|it| it.is_type));
        plain.map(|parties| parties.map(|it| it.text.as_str()))
    }

    pub fn has_type(&self, name: &str) -> bool {
        self.symbols.actual(name).is_some_and(|name| self.symbols.get(name).is_type)
    }

    pub fn has_attribute(&self, name: &str) -> bool {
        self.symbols.find(name).is_some_and(|it| self.symbols.get(it).is_declared)
            && !self.has_type(name)
    }

    pub fn types(&self) -> impl Iterator<Item = &str> {
        self.symbols.all().iter().filter(|it| it.is_type).map(|it| it.text.as_str())
    }

    pub fn is_in(&self, name: &str, attribute: &str) -> bool {
        self.symbols.find(attribute).is_some_and(|it| self.symbols.membership(name, &[]).is_in(it))
    }

    pub fn is_permissive(&self, domain: &str) -> bool {
        self.symbols.actual(domain).is_some_and(|name| self.symbols.get(name).is_permissive)
    }

    /// Whether an `allow` rule covers these types. A constraint may deny it all the same.
    pub fn allows(&self, source: &str, target: &str, what: Permission) -> bool {
        self.grants(source.into(), target.into(), (Class::ServiceManager, what.name()))
    }

    /// As [`Self::allows`], in any class.
    pub fn grants(&self, source: Party, target: Party, access: Access) -> bool {
        self.covering(&self.allows, source, target, access).is_some()
    }

    /// The file and the line of a `neverallow` that such an `allow` rule would break.
    pub fn forbids(&self, source: &str, target: &str, what: Permission) -> Option<&str> {
        self.bars(source.into(), target.into(), (Class::ServiceManager, what.name()))
    }

    /// As [`Self::forbids`], in any class. Of a type with no declaration, nothing can be said.
    pub fn bars(&self, source: Party, target: Party, access: Access) -> Option<&str> {
        let is_known = |party: Party| self.has_type(party.name) || !party.attributes.is_empty();
        let rule = self.covering(&self.neverallows, source, target, access);
        rule.filter(|_| is_known(source) && is_known(target)).map(|rule| rule.place.as_str())
    }

    /// The types and attributes that `allow` rules give this to.
    pub fn holders(&self, target: &str, what: Permission) -> Vec<&str> {
        self.named_holders(target, (Class::ServiceManager, what.name()))
    }

    /// As [`Self::holders`], in any class.
    pub fn named_holders(&self, target: &str, access: Access) -> Vec<&str> {
        let sources = self.sources(target, access).into_iter();
        sources.map(|source| self.symbols.get(source).text.as_str()).collect()
    }

    fn sources(&self, target: &str, access: Access) -> Vec<Name> {
        let mut targets = self.symbols.membership(target, &[]);
        let rules = self.about(&self.allows, access).filter(|rule| targets.is_in(rule.target));
        rules.map(|rule| rule.source).collect()
    }

    fn about<'a>(
        &self,
        rules: &'a [Vec<Rule>],
        (class, permission): Access,
    ) -> impl Iterator<Item = &'a Rule> {
        let wanted = self.permissions.find(permission);
        rules[class as usize]
            .iter()
            .filter(move |rule| rule.permissions.holds(&mut |it| Some(it) == wanted))
    }

    fn covering<'a>(
        &self,
        rules: &'a [Vec<Rule>],
        source: Party,
        target: Party,
        access: Access,
    ) -> Option<&'a Rule> {
        let is_self = source.name == target.name;
        let own_type = self.symbols.find(OWN_TYPE).filter(|_| is_self);
        let mut sources = self.symbols.membership(source.name, source.attributes);
        let mut targets = self.symbols.membership(target.name, target.attributes);
        self.about(rules, access).find(|rule| {
            (Some(rule.target) == own_type || targets.is_in(rule.target))
                && sources.is_in(rule.source)
        })
    }

    /// The domain in which init starts a program of this type.
    pub fn domain_of(&self, program: &str) -> Option<&str> {
        let mut init = self.symbols.membership("init", &[]);
        let mut programs = self.symbols.membership(program, &[]);
        let mut transitions = self.transitions.iter();
        let found = transitions.find(|&&[source, of, _]| programs.is_in(of) && init.is_in(source));
        found.map(|&[_, _, domain]| self.symbols.get(domain).text.as_str())
    }

    /// Each type of program that init starts in a domain of its own, and that domain.
    pub fn entry_points(&self) -> Vec<(&str, &str)> {
        let mut init = self.symbols.membership("init", &[]);
        let text = |name| self.symbols.get(name).text.as_str();
        let transitions = self.transitions.iter().filter(|&&[source, ..]| init.is_in(source));
        transitions.map(|&[_, program, domain]| (text(program), text(domain))).collect()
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
    fn a_new_type_is_judged_by_the_attributes_that_it_would_have() {
        let mut policy = Cil::default();
        let text = "(type app) (typeattribute services) (typeattribute strays)\n\
                    (typeattributeset strays (not (services))) (neverallow app strays (binder (call)))\n\
                    (allow app nowhere (file (read)))";
        policy.add(Path::new("f"), text.as_bytes()).unwrap();
        let bars = |attributes| {
            policy.bars("app".into(), Party { name: "new", attributes }, (Class::Binder, "call"))
        };
        assert_eq!([bars(&["services"]), bars(&["other"]), bars(&[])], [None, Some("f:2"), None]);
        assert_eq!(
            policy.undeclared(),
            [FileError::at("f".as_ref(), 3, "nothing declares the type or attribute nowhere")]
        );
    }

    #[test]
    fn a_fault_has_its_line() {
        for (text, line) in [("\n(type a", 2), ("(a))", 1), ("\n\nword", 3), (&"(".repeat(99), 1)] {
            let error = Cil::default().add(Path::new("f"), text.as_bytes()).unwrap_err();
            assert_eq!(error.line, Some(line));
        }
    }
}
