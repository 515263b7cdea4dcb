//! The list with which `dumpsys` and `cmd -l` begin.

use crate::client::manager::Manager;
use crate::terminal::output::Output;
use binder_ipc::Handle;

/// Prints those of `names` that we may find, unless JSON is wanted, and gives those that are not skipped.
pub fn list(
    manager: &Manager,
    names: Vec<String>,
    skipped: &[String],
    out: &mut Output,
) -> Vec<(String, Handle)> {
    let mut lines = vec!["Currently running services:".to_owned()];
    let mut services = Vec::new();
    for name in names {
        let Ok(Some(handle)) = manager.check(&name) else { continue };
        if skipped.contains(&name) {
            lines.push(format!("  {name} (skipped)"));
        } else {
            lines.push(format!("  {name}"));
            services.push((name, handle));
        }
    }
    if !out.is_json {
        out.at_once(|out| lines.iter().for_each(|line| out.line(line)));
    }
    services
}

/// The whole answer of `-l`.
pub fn list_only(manager: &Manager, names: Vec<String>, out: &mut Output) {
    let services = list(manager, names, &[], out);
    out.either(&Vec::from_iter(services.iter().map(|(name, _)| name)), |_| {});
}
