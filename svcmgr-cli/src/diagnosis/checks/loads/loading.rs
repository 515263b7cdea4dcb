//! The link as a whole, from the files, the daemon and the logs.

use super::outcome::Outcome;
use super::{contexts, manifests, policy};
use crate::diagnosis::checks::finding::{Answer, Finding, SHOWN};
use crate::diagnosis::checks::pairing;
use crate::diagnosis::checks::table::Cause;
use crate::diagnosis::facts::{ServiceFacts, SystemFacts};
use android_image::FileError;
use binder_ipc::report::Rule;

#[derive(Debug)]
pub struct Loading {
    /// The gravest first.
    pub findings: Vec<Finding>,
    pub unread: Vec<FileError>,
    /// For a name that no finding is in the way of.
    otherwise: Answer,
}

impl Loading {
    pub fn examine(system: &SystemFacts) -> Loading {
        let mut outcome = Outcome::default();
        match (system.daemon, &system.image) {
            // A daemon that runs has loaded them, or says what it has not.
            (Some(_), _) => {
                outcome.findings.extend(system.manifest_errors.iter().map(manifests::void_manifest))
            }
            (None, Some(image)) => {
                policy::examine(image, &mut outcome);
                outcome.findings.extend(pairing::foundations(image));
                contexts::examine(image, &mut outcome);
                manifests::examine(image, &mut outcome);
                outcome.unread.extend(image.unread_files());
                outcome.unread.dedup();
            }
            (None, None) => outcome.doubt = Some(Answer::NO_IMAGE),
        }
        let Outcome { mut findings, unread, doubt } = outcome;
        let logged =
            [policy::logged(&system.log), contexts::logged(&system.log)].into_iter().flatten();
        for finding in logged.chain(manifests::logged(&system.log, system.image.as_ref())) {
            finding.merge_into(&mut findings);
        }
        findings.sort_by_key(Finding::severity);
        let doubt =
            doubt.or((!unread.is_empty()).then_some(Answer::hidden("a file cannot be opened")));
        Loading { findings, unread, otherwise: doubt.unwrap_or(Answer::Holds) }
    }

    pub fn errors(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().take_while(|finding| finding.is_error())
    }

    /// The link's answer if [`Self::in_the_way`] gives nothing.
    pub fn otherwise(&self) -> Answer {
        self.otherwise.clone()
    }

    pub fn in_the_way(&self, facts: &ServiceFacts) -> Vec<Finding> {
        /// They are looked through for each name.
        const MAX_ERRORS: usize = 1000;
        let key = facts.registry.key(facts.name);
        let needs_a_manifest = facts.is_hal() || facts.was_refused_by(Rule::Undeclared);
        // There are two manifests, and the daemon has found it in the one that is sound.
        let is_declared_for_the_daemon = facts.system.daemon.is_some() && facts.is_declared();
        let is_in_the_way = |finding: &&Finding| match finding.cause() {
            Cause::VintfError if finding.logged.is_some() => needs_a_manifest,
            Cause::VintfError => needs_a_manifest && !is_declared_for_the_daemon,
            Cause::UndefinedLabel => finding.subject() == Some(&key),
            Cause::CannotLink | Cause::WrongVersion => facts.is_hal(),
            _ => true,
        };
        self.errors().take(MAX_ERRORS).filter(is_in_the_way).take(SHOWN).cloned().collect()
    }
}
