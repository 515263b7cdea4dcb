//! The smallest change that gives a name a label of its own.

use super::cures;
use super::files::Tree;
use super::policy::Policy;
use crate::terminal::words::nearest;
use android_image::sepolicy::type_of;
use binder_ipc::dialect::{is_valid_name, Partition};

#[derive(Debug)]
pub struct LabelCure {
    pub text: String,
    /// The type that the name then has.
    pub kind: String,
}

impl LabelCure {
    /// `is_claimed` says whether another name's line is needed as it is.
    pub fn find(tree: &Tree, name: &str, is_claimed: impl Fn(&str) -> bool) -> Option<LabelCure> {
        let cure = LabelCure::respelling(tree, name, is_claimed);
        let cure = cure.or_else(|| LabelCure::like_a_sibling(tree, name));
        cure.or_else(|| LabelCure::new_type(name, tree.dialect.partition, tree.policy()))
    }

    pub fn new_type(name: &str, partition: Partition, policy: &Policy) -> Option<LabelCure> {
        let text = cures::own_label(name, partition, policy)?;
        Some(LabelCure { text, kind: cures::suggested_type(name) })
    }

    fn respelling(tree: &Tree, name: &str, is_claimed: impl Fn(&str) -> bool) -> Option<LabelCure> {
        let names = tree.contexts().entries().map(|(other, _)| other);
        let near = nearest(name, names.filter(|other| !is_claimed(other)))?;
        let label = tree.contexts().label(near)?;
        let text =
            format!("use one spelling here and at {}:{}, which has {near}", label.file, label.line);
        Some(LabelCure { text, kind: type_of(&label.context)?.into() })
    }

    /// Instances of one interface share a type, and with it their rules.
    fn like_a_sibling(tree: &Tree, name: &str) -> Option<LabelCure> {
        let (interface, _) = name.split_once('/').filter(|_| is_valid_name(name))?;
        let is_sibling = |other: &str| other.split_once('/').is_some_and(|it| it.0 == interface);
        let siblings = tree.contexts().entries().filter(|(other, _)| is_sibling(other));
        let context = siblings.map(|(_, label)| label.context).min()?;
        let text = cures::contexts_line(name, &context, tree.dialect.partition);
        Some(LabelCure { text, kind: type_of(&context)?.into() })
    }
}
