//! What is known of one name: from our daemon, or else pieced together from files and logs.

use super::scene::Scene;
use crate::tree::cures;
use anyhow::Result;
use binder_ipc::answer;
use binder_ipc::report::{Denial, Event, Explanation, Permission, Record, Rule};

pub struct Case<'a> {
    pub scene: &'a Scene<'a>,
    pub name: &'a str,
    pub known: Explanation,
    pub is_found: bool,
    /// Whether `known` is the daemon's own word, with times and counts.
    pub is_first_hand: bool,
}

impl<'a> Case<'a> {
    pub fn open(scene: &'a Scene<'a>, name: &'a str) -> Result<Case<'a>> {
        if scene.manager.summary().is_ok() {
            let known = scene.manager.explain(name)?;
            let is_found = known.service.is_some();
            return Ok(Case { scene, name, known, is_found, is_first_hand: true });
        }
        let is_found = scene.manager.check(name)?.is_some();
        let known = piece_together(scene, name, is_found);
        Ok(Case { scene, name, known, is_found, is_first_hand: false })
    }

    pub fn records(&self, event: Event) -> impl Iterator<Item = &Record> {
        self.known.history.iter().filter(move |record| record.event == event)
    }

    pub fn has(&self, event: Event) -> bool {
        self.records(event).next().is_some()
    }

    /// Those that would happen again.
    pub fn denials(&self) -> impl Iterator<Item = (&Record, &Denial)> {
        let all = self.known.history.iter().filter_map(|it| Some((it, it.denial.as_ref()?)));
        all.filter(|(_, denial)| !denial.is_lifted)
    }

    pub fn was_refused_by(&self, rule: Rule) -> bool {
        self.denials().any(|(_, denial)| denial.rule == rule)
    }

    /// Whether some process has had the name, or has tried to.
    pub fn was_offered(&self) -> bool {
        let is_offer = |record: &Record| match &record.denial {
            Some(denial) => denial.permission == Permission::Add,
            None => record.event != Event::Missed,
        };
        self.is_found || self.known.history.iter().any(is_offer)
    }

    pub fn has_own_label(&self) -> bool {
        self.known.label.as_ref().is_some_and(|label| !label.is_default)
    }

    pub fn actor(&self, record: &Record) -> String {
        let seen_ms_ago = self.is_first_hand.then_some(record.last_ms_ago);
        self.scene.who(record.pid, record.uid, record.label.as_deref(), seen_ms_ago)
    }
}

fn piece_together(scene: &Scene, name: &str, is_found: bool) -> Explanation {
    let labelled = scene.tree.as_ref().filter(|tree| tree.has_main_contexts());
    let label = labelled.and_then(|tree| tree.contexts().label(name));
    let selinux = match labelled {
        None => "off",
        Some(tree) if tree.image.is_running() && is_permissive() => "permissive",
        Some(_) => "enforcing",
    };
    let mut history = scene.logs.denials.clone();
    history.retain(|record| record.name == name);
    for denial in history.iter_mut().filter_map(|record| record.denial.as_mut()) {
        let is_relabelled =
            label.as_ref().is_some_and(|it| denial.target.as_ref() != Some(&it.context));
        denial.is_lifted = is_relabelled || is_found && denial.permission == Permission::Add;
    }
    let (uses_vintf, declared_in) = declaration(scene, name);
    answer!(Explanation {
        selinux: selinux.into(),
        label,
        declared_in,
        uses_vintf,
        vintf_errors: scene.overview.vintf_errors.clone(),
        history,
    })
}

/// Whether anything is known of declarations, and where the name's is.
fn declaration(scene: &Scene, name: &str) -> (bool, Option<String>) {
    let instance = scene.tree.as_ref().and_then(|tree| tree.declarations().find(name));
    let file = instance.map(|instance| instance.file.display().to_string());
    match cures::split_hal(name).map(|_| scene.manager.is_declared(name)) {
        Some(Ok(true)) => (true, file.or(Some("a VINTF manifest".into()))),
        Some(Ok(false)) if file.is_none() => (true, None),
        _ => (scene.tree.as_ref().is_some_and(|tree| tree.dialect.is_aidl()), file),
    }
}

fn is_permissive() -> bool {
    std::fs::read("/sys/fs/selinux/enforce").is_ok_and(|mode| mode == b"0")
}
