//! CIL that is newer than the host's libsepol.
//!
//! Two kinds of statement keep gaining words, and neither can bear on Binder: capabilities, which
//! choose among the kernel's own checks, and extended permissions other than `ioctl`.

use super::expression::{self, Expression};
use std::collections::BTreeSet;

/// The capability that came with `nlmsg` rules.
const NETLINK_RULES: &str = "netlink_xperm";

/// Blanks each such statement that the host does not know, and names it in `left_out`. Line numbers
/// stay as they are. Faults of syntax are left to the compiler.
pub fn leave_out_unknown(
    text: &mut String,
    knows_capability: impl Fn(&str) -> bool,
    left_out: &mut BTreeSet<String>,
) {
    use Expression::{List, Word};
    let knows_kind =
        |kind: &str| kind == "ioctl" || kind == "nlmsg" && knows_capability(NETLINK_RULES);
    let mut spans = Vec::new();
    let _ = expression::parse(text, |statement| {
        let unknown = match &statement.items[..] {
            [Word("policycap"), Word(name)] if !knows_capability(name) => {
                format!("policycap {name}")
            }
            [Word("allowx" | "auditallowx" | "dontauditx" | "neverallowx"), _, _, List(access)] => {
                match access.first() {
                    Some(Word(kind)) if !knows_kind(kind) => format!("{kind} rules"),
                    _ => return,
                }
            }
            _ => return,
        };
        left_out.insert(unknown);
        spans.push(statement.span);
    });
    expression::blank(text, &spans);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_unknown_goes_and_lines_keep_their_numbers() {
        let known = "(policycap old) (allowx a b (ioctl c (1)))";
        let mut text = format!("{known}(policycap new)(allowx a b\n(nlmsg c (1)))(type t)");
        let mut left_out = BTreeSet::new();
        leave_out_unknown(&mut text, |name| name == "old", &mut left_out);
        assert_eq!(Vec::from_iter(text.lines().map(str::trim)), [known, "(type t)"]);
        assert_eq!(Vec::from_iter(left_out), ["nlmsg rules", "policycap new"]);
    }
}
