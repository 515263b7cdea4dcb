//! A service that is not there.

use crate::terminal::output::Output;
use crate::verdict::Verdict;
use serde_json::json;

/// The answer of every command whose service is not there.
pub fn not_found(name: &str, out: &mut Output) -> Verdict {
    out.either(&json!({ "name": name, "found": false }), |out| {
        out.note(format!("{name}: not found; `svcmgr why` can say why"))
    });
    Verdict::No
}
