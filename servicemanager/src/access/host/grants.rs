//! What the rules allow, in a form whose lookups hardly grow with their number.

use binder_ipc::report::Permission;
use binder_ipc::Uid;
use foldhash::HashMap;
use std::collections::{BTreeMap, BTreeSet};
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

#[derive(Debug)]
struct Prefix {
    text: String,
    holders: Holders,
    /// The place of the longest other prefix that this one begins with.
    parent: Option<usize>,
}

#[derive(Debug)]
struct Table {
    exact: HashMap<String, Holders>,
    /// In order.
    prefixes: Vec<Prefix>,
}

impl Table {
    fn new(draft: DraftTable) -> Table {
        let mut table = Table { exact: draft.exact, prefixes: Vec::new() };
        for (text, holders) in draft.prefixes {
            let parent = table.longest_prefix(&text);
            table.prefixes.push(Prefix { text, holders, parent });
        }
        table
    }

    /// Every prefix of the name is also one of the last entry that sorts no later than the name.
    fn longest_prefix(&self, name: &str) -> Option<usize> {
        let last = self.prefixes.partition_point(|prefix| *prefix.text <= *name).checked_sub(1);
        self.lineage(last).find(|&place| name.starts_with(&self.prefixes[place].text))
    }

    fn lineage(&self, first: Option<usize>) -> impl Iterator<Item = usize> + '_ {
        std::iter::successors(first, |&place| self.prefixes[place].parent)
    }

    /// The holders of each pattern that matches, the most exact first.
    fn matching(&self, name: &str) -> impl Iterator<Item = &Holders> {
        let places = self.lineage(self.longest_prefix(name));
        let by_prefix = places.map(|place| &self.prefixes[place].holders);
        self.exact.get(name).into_iter().chain(by_prefix)
    }
}

#[derive(Debug, Default)]
struct DraftTable {
    exact: HashMap<String, Holders>,
    prefixes: BTreeMap<String, Holders>,
}

/// The rules while they are being read.
#[derive(Debug, Default)]
pub struct Draft([DraftTable; Permission::ALL.len()]);

#[derive(Debug)]
pub struct Grants([Table; Permission::ALL.len()]);

impl Draft {
    pub fn finish(self) -> Grants {
        Grants(self.0.map(Table::new))
    }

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
            Pattern::Prefix(prefix) => table.prefixes.entry(prefix).or_insert_with(nobody),
        };
        match &rule.who {
            Subject::Everyone => holders.has_everyone = true,
            Subject::User(uid) => _ = holders.users.insert(*uid),
            Subject::Members(members) => holders.members.extend(members),
        }
    }
}

impl Grants {
    pub fn allows(&self, uid: Uid, what: Permission, name: &str) -> bool {
        let mut matching = self.0[what as usize].matching(name);
        matching.any(|it| it.has_everyone || it.users.contains(&uid) || it.members.contains(&uid))
    }

    /// Whether a rule for this very user allows it.
    pub fn names_user(&self, uid: Uid, what: Permission, name: &str) -> bool {
        self.0[what as usize].matching(name).any(|holders| holders.users.contains(&uid))
    }

    pub fn nearest(&self, what: Permission, name: &str) -> Option<&Rule> {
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
            let mut grants = Draft::default();
            for (text, is_prefix, uid) in rules.clone() {
                let rule = Rule { who: Subject::User(Uid(uid)), subject: String::new(), line: 1 };
                let pattern = if is_prefix { Pattern::Prefix(text) } else { Pattern::Exact(text) };
                grants.insert(Permission::Find, pattern, &Arc::new(rule));
            }
            let grants = grants.finish();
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
