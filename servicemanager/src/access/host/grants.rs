//! What the rules allow, in a form whose lookups hardly grow with their number.

use binder_ipc::report::Permission;
use binder_ipc::Uid;
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;
use std::sync::Arc;

#[derive(Debug)]
pub enum Subject {
    Everyone,
    User(Uid),
    Members(BTreeSet<Uid>),
}

#[derive(Debug)]
pub struct Rule {
    pub who: Subject,
    /// The same in the file's words.
    pub subject: String,
    pub line: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pattern {
    Exact(String),
    Prefix(String),
}

/// The rules that share a pattern.
#[derive(Debug)]
struct Holders {
    first: Arc<Rule>,
    has_everyone: bool,
    users: BTreeSet<Uid>,
    members: BTreeSet<Uid>,
}

#[derive(Debug, Default)]
struct Table {
    exact: HashMap<String, Holders>,
    prefixes: BTreeMap<Vec<u8>, Holders>,
}

impl Table {
    /// The holders of each pattern that matches, the most exact first.
    fn matching<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Holders> {
        let mut limit = Bound::Included(name.as_bytes());
        // A prefix of the name sorts no later than the name. When some other key comes first, any
        // that is left to find is also a prefix of what that key and the name have in common.
        let prefixes = std::iter::from_fn(move || loop {
            let (key, holders) =
                self.prefixes.range::<[u8], _>((Bound::Unbounded, limit)).next_back()?;
            let common = key.iter().zip(name.as_bytes()).take_while(|(a, b)| a == b).count();
            if common == key.len() {
                limit = Bound::Excluded(key);
                return Some(holders);
            }
            limit = Bound::Included(&key[..common]);
        });
        self.exact.get(name).into_iter().chain(prefixes)
    }
}

#[derive(Debug, Default)]
pub struct Grants([Table; Permission::ALL.len()]);

impl Grants {
    pub fn insert(&mut self, what: Permission, pattern: Pattern, rule: &Arc<Rule>) {
        let table = &mut self.0[what as usize];
        let nobody = || Holders {
            first: rule.clone(),
            has_everyone: false,
            users: BTreeSet::new(),
            members: BTreeSet::new(),
        };
        let holders = match pattern {
            Pattern::Exact(name) => table.exact.entry(name).or_insert_with(nobody),
            Pattern::Prefix(prefix) => table.prefixes.entry(prefix.into()).or_insert_with(nobody),
        };
        match &rule.who {
            Subject::Everyone => holders.has_everyone = true,
            Subject::User(uid) => _ = holders.users.insert(*uid),
            Subject::Members(members) => holders.members.extend(members),
        }
    }

    pub fn allows(&self, uid: Uid, what: Permission, name: &str) -> bool {
        let mut matching = self.0[what as usize].matching(name);
        matching.any(|it| it.has_everyone || it.users.contains(&uid) || it.members.contains(&uid))
    }

    /// Whether a rule for this very user allows it.
    pub fn names_user(&self, uid: Uid, what: Permission, name: &str) -> bool {
        self.0[what as usize].matching(name).any(|holders| holders.users.contains(&uid))
    }

    pub fn nearest<'a>(&'a self, what: Permission, name: &'a str) -> Option<&'a Rule> {
        self.0[what as usize].matching(name).next().map(|holders| &*holders.first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..Default::default() })]
        #[test]
        fn the_tables_answer_as_a_scan_of_the_rules_would(
            rules in prop::collection::vec(("[ab]{0,4}", any::<bool>(), 0..3u32), 0..12),
            name in "[abé]{0,5}",
        ) {
            let mut grants = Grants::default();
            for (text, is_prefix, uid) in rules.clone() {
                let rule = Rule { who: Subject::User(Uid(uid)), subject: String::new(), line: 1 };
                let pattern = if is_prefix { Pattern::Prefix(text) } else { Pattern::Exact(text) };
                grants.insert(Permission::Find, pattern, &Arc::new(rule));
            }
            for uid in 0..3 {
                let expected = rules.iter().any(|(text, is_prefix, user)| {
                    *user == uid && (name == *text || *is_prefix && name.starts_with(text))
                });
                prop_assert_eq!(grants.allows(Uid(uid), Permission::Find, &name), expected);
                prop_assert!(!grants.allows(Uid(uid), Permission::Add, &name));
            }
        }
    }
}
