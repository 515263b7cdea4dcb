//! Rules and sets that the compiler cannot object to, as each of their words is declared.
//!
//! They are most of a policy. Without them the compiler finds its objections in a third of the time.

use super::expression;
use super::expression::Expression::{self, List, Word};
use super::vocabulary::Vocabulary;
use foldhash::HashSet;

#[derive(Default)]
struct Declarations {
    vocabulary: Vocabulary,
    types: HashSet<String>,
}

/// Blanks them in a policy's files, each a name and its text.
pub fn leave_out_sound_rules(files: &mut [(String, String)]) {
    let mut declared = Declarations::default();
    for (_, text) in files.iter() {
        let _ = expression::parse(text, |statement| declared.take(&statement.items));
    }
    for (_, text) in files {
        let mut rules = Vec::new();
        let mut sets = Vec::new();
        let _ = expression::parse(text, |it| {
            rules.extend(declared.is_sound_rule(&it.items).then_some(it.span.clone()));
            sets.extend(declared.is_sound_set(&it.items).then_some(it.span));
        });
        // A policy must have some rule.
        rules.pop();
        expression::blank(text, &[rules, sets].concat());
    }
}

impl Declarations {
    fn take(&mut self, statement: &[Expression]) {
        match statement {
            [Word("type" | "typeattribute"), Word(name)] => _ = self.types.insert(name.to_string()),
            other => self.vocabulary.take(other),
        }
    }

    fn is_sound_rule(&self, statement: &[Expression]) -> bool {
        let [Word("allow" | "neverallow" | "dontaudit"), Word(source), Word(target), access] =
            statement
        else {
            return false;
        };
        let has_target = *target == "self" || self.types.contains(*target);
        self.types.contains(*source) && has_target && self.is_declared(access)
    }

    /// The build makes such an attribute for each set of types in a rule, and nothing else uses it.
    fn is_sound_set(&self, statement: &[Expression]) -> bool {
        let [Word("typeattributeset"), Word(name), members] = statement else { return false };
        name.starts_with("base_typeattr_") && self.types.contains(*name) && self.is_a_set(members)
    }

    fn is_a_set(&self, expression: &Expression) -> bool {
        match expression {
            Word(name) => self.types.contains(*name),
            List(items) => match &items[..] {
                [Word("all")] => true,
                [Word("not"), set] => self.is_a_set(set),
                [Word("and"), one, other] => self.is_a_set(one) && self.is_a_set(other),
                members => !members.is_empty() && members.iter().all(|it| self.is_a_set(it)),
            },
        }
    }

    fn is_declared(&self, access: &Expression) -> bool {
        let List(access) = access else { return false };
        let [Word(class), List(permissions)] = &access[..] else { return false };
        let is_known = |it: &Expression| matches!(it, Word(name) if self.vocabulary.has_permission(class, name));
        !permissions.is_empty() && permissions.iter().all(is_known)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_with_any_unknown_word_stays() {
        let declarations = "(common f (read)) (class file (run)) (classcommon file f) (type a) \
            (typeattribute base_typeattr_1)";
        let doubtful =
            "(typeattributeset base_typeattr_1 (not (b))) (typeattributeset base_typeattr_1 (and (a))) \
            (allow a b (file (run))) (allow a a (dir (run))) (neverallow a a (file (fly))) (allow a a (file (run)))";
        let sound = "(allow a self (file (read run))) (typeattributeset base_typeattr_1 (and (all) (not (a a))))";
        let text = format!("{declarations}\n{sound}\n{doubtful}");
        let mut files = [(String::new(), text)];
        leave_out_sound_rules(&mut files);
        assert_eq!(Vec::from_iter(files[0].1.lines().map(str::trim)), [declarations, "", doubtful]);
    }
}
