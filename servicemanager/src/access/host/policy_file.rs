//! SELinux decisions from an Android policy that no kernel has loaded.

use super::reload::{Reloaded, Reloader};
use crate::access::authority::{Answer, Answers, Authority, Status, Undecided};
use crate::access::settings::ContextsSource;
use android_image::sepolicy::{self, Cil, Compiled, Source};
use android_image::FileError;
use binder_ipc::dialect::Partition;
use binder_ipc::report::{Permission, Rule};
use std::path::PathBuf;

#[derive(Debug)]
pub struct PolicyFile {
    policy: Reloaded<Compiled>,
    own_label: &'static str,
    /// The images that it came from if one is packed, which others can open as they cannot our cache.
    packed: Option<Vec<PathBuf>>,
}

impl PolicyFile {
    pub fn open(
        paths: &[PathBuf],
        contexts: &ContextsSource,
        reloader: &mut Reloader,
    ) -> Result<PolicyFile, FileError> {
        let own_label = match contexts.dialect.partition {
            Partition::Vendor => "u:r:vndservicemanager:s0",
            Partition::System | Partition::Recovery => "u:r:servicemanager:s0",
        };
        let packed =
            paths.iter().any(|path| android_image::is_packed(path)).then(|| paths.to_vec());
        let image = contexts.image.clone();
        let paths = paths.to_vec();
        let load = move || {
            let source = Source::named(&paths, &image)?;
            let policy = Compiled::from_source(&source)?;
            warn_if_stale(&source);
            if let Some(left_out) = policy.left_out() {
                log::info!("{left_out}");
            }
            match policy.decide(own_label, own_label, Permission::List) {
                Ok(_) => Ok(policy),
                Err(why) => {
                    Err(FileError::whole(&paths[0], format!("{why}, which is the daemon's")))
                }
            }
        };
        let policy = reloader.keep("policy", load)?;
        if std::env::var_os("BINDER_SHIM").is_none() {
            log::warn!(
                "callers get their labels from `binder-shim as`, and this is outside a shim"
            );
        }
        Ok(PolicyFile { policy, own_label, packed })
    }

    fn answer(&self, source: &str, target: &str, what: Permission) -> Result<Answer, Undecided> {
        let decision = self.policy.value().decide(source, target, what).map_err(|fault| {
            let rule = match fault {
                sepolicy::Undecided::Source(_) => Rule::UnlabelledCaller,
                sepolicy::Undecided::Target(_) => Rule::UndefinedLabel,
                _ => Rule::Policy,
            };
            Undecided { rule, why: fault.to_string() }
        })?;
        Ok(Answer {
            is_granted: decision.is_granted,
            is_audited: decision.is_audited,
            is_permissive: decision.is_permissive,
            is_constrained: decision.is_constrained,
        })
    }
}

fn warn_if_stale(source: &Source) -> Option<()> {
    let Source::Image(image) = source else { return None };
    sepolicy::compiled_file(image)?;
    let text = Cil::read(&sepolicy::cil_files(image)).ok()?;
    log::warn!("{}; remove it to decide from the CIL", sepolicy::staleness(image, &text)?.fault);
    Some(())
}

impl Authority for PolicyFile {
    fn status(&mut self) -> Status {
        Status { enforcing: true, policy_serial: self.policy.refresh() }
    }

    fn own_label(&self) -> &str {
        self.own_label
    }

    fn decide(&mut self, source: &str, target: &str) -> Result<Answers, Undecided> {
        let [add, find, list] = Permission::ALL.map(|what| self.answer(source, target, what));
        Ok([add?, find?, list?])
    }

    fn files(&self) -> &[PathBuf] {
        self.packed.as_deref().unwrap_or(self.policy.value().files())
    }
}
