//! A service that is not there.

use crate::client::manager::Manager;
use crate::terminal::output::Output;
use crate::terminal::words::{is_short_for, nearest};
use crate::verdict::Verdict;
use binder_ipc::dialect::Priority;
use serde_json::json;

const MAX_SUGGESTIONS: usize = 3;

/// The answer of every command whose service is not there. `start_option` is the command's own
/// option for starting a lazy service, unless it has none or that has been tried.
pub fn not_found(
    manager: &Manager,
    name: &str,
    start_option: Option<&str>,
    out: &mut Output,
) -> Verdict {
    let names = manager.names(Priority::ALL).unwrap_or_default();
    let others = names.iter().map(String::as_str).filter(|&other| other != name);
    let mut meant = Vec::from_iter(others.clone().filter(|other| is_short_for(name, other)));
    // A name that is only close to another may still be right.
    let start_option = start_option.filter(|_| meant.is_empty());
    if meant.is_empty() {
        meant.extend(nearest(name, others));
    }
    meant.truncate(MAX_SUGGESTIONS);
    let advice = match (&meant[..], start_option) {
        ([], None) => "`svcmgr why` can say why".into(),
        ([], Some(option)) => {
            format!("if it is lazy, {option} starts it, and otherwise `svcmgr why` can say why")
        }
        (names, None) => format!("did you mean {}?", names.join(" or ")),
        ([near, ..], Some(option)) => {
            format!("did you mean {near}? If not, and it is lazy, {option} starts it")
        }
    };
    out.either(&json!({ "name": name, "found": false, "suggestions": meant }), |out| {
        out.note(format!("{name}: not found; {advice}"))
    });
    Verdict::No
}
