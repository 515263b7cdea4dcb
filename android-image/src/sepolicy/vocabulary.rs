//! What a policy declares other than types: classes, users, roles and levels.

use super::expression::Expression::{self, List, Word};
use foldhash::{HashMap, HashSet};

#[derive(Debug, Default)]
pub struct Vocabulary {
    /// The permissions of each class, and of each set that classes have in common.
    classes: HashMap<String, Vec<String>>,
    commons: HashMap<String, Vec<String>>,
    common_of: HashMap<String, String>,
    /// Each user, sensitivity and category, after its keyword.
    words: HashSet<(String, String)>,
}

fn is_identifier(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|it| it.is_ascii_alphanumeric() || b"_-.".contains(&it))
}

impl Vocabulary {
    pub(super) fn take(&mut self, statement: &[Expression]) {
        match statement {
            [Word(keyword @ ("class" | "common")), Word(name), List(permissions)] => {
                let words = permissions.iter().filter_map(|it| match it {
                    Word(word) => Some(word.to_string()),
                    List(_) => None,
                });
                let lists = if *keyword == "class" { &mut self.classes } else { &mut self.commons };
                lists.insert(name.to_string(), words.collect());
            }
            [Word("classcommon"), Word(class), Word(common)] => {
                self.common_of.insert(class.to_string(), common.to_string());
            }
            [Word(keyword), Word(name)] => {
                self.words.insert((keyword.trim_end_matches("alias").into(), name.to_string()));
            }
            _ => {}
        }
    }

    pub fn has_class(&self, class: &str) -> bool {
        self.classes.contains_key(class)
    }

    pub fn has_permission(&self, class: &str, permission: &str) -> bool {
        let common = self.common_of.get(class).and_then(|common| self.commons.get(common));
        self.classes.get(class).into_iter().chain(common).flatten().any(|it| it == permission)
    }

    /// A policy that declares none of a kind is only a part of one, and any word may be right.
    fn lacks(&self, keyword: &str, word: &str) -> bool {
        let is_declared = self.words.contains(&(keyword.into(), word.into()));
        !is_declared && (!is_identifier(word) || self.words.iter().any(|it| it.0 == keyword))
    }

    /// Why the kernel would not take a context, whatever its type.
    pub fn objection(&self, context: &str) -> Option<String> {
        let mut fields = context.splitn(4, ':');
        let (Some(user), Some(role), Some(_type)) = (fields.next(), fields.next(), fields.next())
        else {
            return Some("it is not user:role:type:level".into());
        };
        let mut words = vec![("user", user), ("role", role)];
        match fields.next() {
            None if self.lacks("sensitivity", "any") => {
                return Some("it has no level, such as :s0".into())
            }
            None => {}
            Some(range) => {
                for level in range.splitn(2, '-') {
                    let (sensitivity, categories) =
                        level.split_once(':').map_or((level, None), |it| (it.0, Some(it.1)));
                    words.push(("sensitivity", sensitivity));
                    let categories = categories.into_iter().flat_map(|it| it.split([',', '.']));
                    words.extend(categories.map(|it| ("category", it)));
                }
            }
        }
        let (keyword, word) =
            words.into_iter().find(|(keyword, word)| self.lacks(keyword, word))?;
        Some(format!("there is no {keyword} `{word}`"))
    }
}

#[cfg(test)]
mod tests {
    use crate::sepolicy::Cil;

    #[test]
    fn a_context_is_taken_only_if_the_policy_declares_each_word() {
        let mut policy = Cil::default();
        let text = "(user u) (role r) (role object_r) (sensitivity s0) (category c0) (category c1)";
        policy.add("f".as_ref(), text.as_bytes()).unwrap();
        for (context, objection) in [
            ("u:object_r:a:s0", None),
            ("u:r:a:s0:c0,c1-s0:c0.c1", None),
            ("u:object_r:a:s0;", Some("there is no sensitivity `s0;`")),
            ("u:object_r:a:so", Some("there is no sensitivity `so`")),
            ("u:object_r:a:s0:c9", Some("there is no category `c9`")),
            ("u:object:a:s0", Some("there is no role `object`")),
            ("\"u:object_r:a:s0\"", Some("there is no user `\"u`")),
            ("u:object_r:a", Some("it has no level, such as :s0")),
            ("a", Some("it is not user:role:type:level")),
        ] {
            assert_eq!(policy.vocabulary().objection(context).as_deref(), objection, "{context}");
        }
        let unknown = Cil::default();
        assert_eq!(unknown.vocabulary().objection("v:w:a:s9"), None);
        assert!(unknown.vocabulary().objection("u:object_r:a:s0;").is_some());
    }
}
