//! Types and attributes, and which types each attribute holds.

use super::expression::Expression;
use foldhash::HashMap;

/// How deep one attribute may be defined through others.
const MAX_NESTING: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Name(u32);

/// A set of types, or of permissions.
#[derive(Debug)]
pub enum Set {
    Named(Name),
    All,
    AnyOf(Vec<Set>),
    AllOf(Vec<Set>),
    OneOf(Vec<Set>),
    NoneOf(Vec<Set>),
}

impl Set {
    /// `name` gives each word its number.
    pub fn parse(expression: &Expression, name: &mut dyn FnMut(&str) -> Name) -> Set {
        use Expression::{List, Word};
        let items = match expression {
            Word(word) => return Set::Named(name(word)),
            List(items) => items,
        };
        let mut sets = |items: &[Expression]| items.iter().map(|it| Set::parse(it, name)).collect();
        match &items[..] {
            [Word("all")] => Set::All,
            [Word("and"), operands @ ..] => Set::AllOf(sets(operands)),
            [Word("xor"), operands @ ..] => Set::OneOf(sets(operands)),
            [Word("not"), operands @ ..] => Set::NoneOf(sets(operands)),
            [Word("or"), operands @ ..] | operands => Set::AnyOf(sets(operands)),
        }
    }

    /// `is_in` says whether the member in question is in the set of some name.
    pub fn holds(&self, is_in: &mut dyn FnMut(Name) -> bool) -> bool {
        match self {
            Set::Named(name) => is_in(*name),
            Set::All => true,
            Set::AnyOf(sets) => sets.iter().any(|set| set.holds(is_in)),
            Set::AllOf(sets) => sets.iter().all(|set| set.holds(is_in)),
            Set::OneOf(sets) => sets.iter().filter(|set| set.holds(is_in)).count() == 1,
            Set::NoneOf(sets) => !sets.iter().any(|set| set.holds(is_in)),
        }
    }
}

#[derive(Debug, Default)]
pub struct Symbol {
    pub text: String,
    pub is_type: bool,
    /// As a type, an attribute or an alias.
    pub is_declared: bool,
    pub is_permissive: bool,
    pub alias_of: Option<Name>,
    pub members: Vec<Set>,
}

#[derive(Debug, Default)]
pub struct Symbols {
    names: HashMap<String, Name>,
    symbols: Vec<Symbol>,
}

impl Symbols {
    pub fn intern(&mut self, text: &str) -> Name {
        if let Some(name) = self.find(text) {
            return name;
        }
        let name = Name(self.symbols.len() as u32);
        self.symbols.push(Symbol { text: text.into(), ..Symbol::default() });
        self.names.insert(text.into(), name);
        name
    }

    pub fn find(&self, text: &str) -> Option<Name> {
        self.names.get(text).copied()
    }

    pub fn get(&self, name: Name) -> &Symbol {
        &self.symbols[name.0 as usize]
    }

    pub fn edit(&mut self, text: &str) -> &mut Symbol {
        let name = self.intern(text);
        &mut self.symbols[name.0 as usize]
    }

    pub fn all(&self) -> &[Symbol] {
        &self.symbols
    }

    /// The type that a word stands for.
    pub fn actual(&self, text: &str) -> Option<Name> {
        self.find(text).map(|name| self.get(name).alias_of.unwrap_or(name))
    }

    /// `member` need not be in the policy. It is taken to have these attributes too.
    pub fn membership(&self, member: &str, attributes: &[&str]) -> Membership<'_> {
        let known = attributes.iter().filter_map(|text| Some((self.find(text)?, true))).collect();
        Membership { symbols: self, member: self.actual(member), known, depth: 0 }
    }
}

/// Which attributes one type has. They are worked out as they are asked for.
pub struct Membership<'a> {
    symbols: &'a Symbols,
    member: Option<Name>,
    known: HashMap<Name, bool>,
    depth: usize,
}

impl Membership<'_> {
    pub fn is_in(&mut self, name: Name) -> bool {
        let symbol = self.symbols.get(name);
        if symbol.is_type || symbol.alias_of.is_some() {
            return Some(symbol.alias_of.unwrap_or(name)) == self.member;
        }
        if let Some(&known) = self.known.get(&name) {
            return known;
        }
        // An attribute that holds itself adds nothing to itself.
        self.known.insert(name, false);
        self.depth += 1;
        let is_in = Some(name) == self.member
            || self.depth <= MAX_NESTING
                && symbol.members.iter().any(|set| set.holds(&mut |it| self.is_in(it)));
        self.depth -= 1;
        self.known.insert(name, is_in);
        is_in
    }
}
