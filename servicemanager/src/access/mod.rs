//! Who may do what: Android's uid rules, and SELinux.

#[cfg(any(feature = "selinux", target_os = "android"))]
mod kernel;
#[cfg_attr(not(any(feature = "selinux", target_os = "android")), path = "without_selinux.rs")]
mod policy;

use crate::options::SelinuxMode;
use crate::platform;
use android_image::contexts::Contexts;
use android_image::FileError;
use binder_ipc::dialect::Dialect;
use binder_ipc::report::{Label, Permission, Rule};
use binder_ipc::{Pid, Release, Uid};
use policy::Policy;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::OnceLock;

const SELINUXFS: &str = "/sys/fs/selinux";
const CLASS_DIRECTORY: &str = "/sys/fs/selinux/class/service_manager";
const UIDS_PER_USER: u32 = 100_000;
const FIRST_APP: u32 = 10_000;

/// The sender of a request, as the driver vouches for it.
#[derive(Clone, Debug)]
pub struct Caller {
    pub pid: Pid,
    pub uid: Uid,
    pub label: Option<Rc<str>>,
}

pub fn own_uid() -> Uid {
    static OWN: OnceLock<Uid> = OnceLock::new();
    *OWN.get_or_init(|| Uid(nix::unistd::geteuid().as_raw()))
}

/// True of isolated uids too. Our own uid is never an app: Linux accounts can be that high.
pub fn is_app(uid: Uid) -> bool {
    uid.0 % UIDS_PER_USER >= FIRST_APP && uid != own_uid()
}

pub fn is_isolated(uid: Uid, release: Release) -> bool {
    let first = if release >= Release::V10 { 90_000 } else { 99_000 };
    uid.0 % UIDS_PER_USER >= first && uid != own_uid()
}

/// A refusal, and for one by the policy, the label that it was asked about.
#[derive(Clone, Debug)]
pub struct Denied {
    pub rule: Rule,
    pub target: Option<Rc<str>>,
}

impl From<Rule> for Denied {
    fn from(rule: Rule) -> Denied {
        Denied { rule, target: None }
    }
}

/// Where the labels come from, kept for reloads.
#[derive(Debug)]
pub struct ContextsSource {
    pub files: Vec<PathBuf>,
    pub root: PathBuf,
    pub dialect: Dialect,
}

impl ContextsSource {
    fn load(&self) -> Result<Contexts, FileError> {
        let contexts = Contexts::load(&self.files, &self.root, self.dialect);
        contexts.warnings().iter().take(10).for_each(|warning| log::warn!("{warning}"));
        contexts.errors().first().cloned().map_or(Ok(contexts), Err)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum AccessError {
    #[error("cannot enforce SELinux: {0}; mend that, or pass --selinux off to run without it")]
    Selinux(String),
    #[error("{0}; mend it, or name other files with --service-contexts or --root")]
    Contexts(#[from] FileError),
}

#[derive(Debug)]
pub struct Access {
    policy: Option<Policy>,
    labels_by_pid: bool,
}

impl Access {
    /// Returns the checks, and a phrase for the log that says what was chosen and why.
    pub fn new(
        mode: Option<SelinuxMode>,
        source: ContextsSource,
    ) -> Result<(Access, String), AccessError> {
        let off = |why: &str| {
            Ok((Access { policy: None, labels_by_pid: false }, format!("SELinux off ({why})")))
        };
        let why = match (mode, platform::IS_ANDROID) {
            (Some(SelinuxMode::Off), _) => return off("--selinux off"),
            // The legacy daemons serve a kernel that was built without SELinux.
            (None, true) if !source.dialect.is_aidl() && kernel_has_no_selinux() => {
                return off("the kernel has none")
            }
            (None, true) => "as the stock daemon",
            (mode, _) => match kernel_lacks()? {
                None => "the policy has the service_manager class",
                Some(why) if mode == Some(SelinuxMode::Require) => {
                    return Err(AccessError::Selinux(why.into()))
                }
                Some(why) => return off(why),
            },
        };
        let mut policy = Policy::new(source)?;
        match policy.try_a_decision() {
            // Stock starts without one, and a policy that is loaded later may mend it.
            Err(why) if mode.is_none() && platform::IS_ANDROID => {
                log::error!("{why}; denying all that cannot be decided")
            }
            outcome => outcome.map_err(AccessError::Selinux)?,
        }
        let mut access = Access { policy: Some(policy), labels_by_pid: false };
        let mode = access.mode();
        Ok((access, format!("SELinux {mode} ({why})")))
    }

    pub fn uses_selinux(&self) -> bool {
        self.policy.is_some()
    }

    pub fn mode(&mut self) -> &'static str {
        match self.policy.as_mut().map(Policy::is_enforcing) {
            Some(true) => "enforcing",
            Some(false) => "permissive",
            None => "off",
        }
    }

    /// For a kernel that cannot send labels. A dead caller's pid can be reused, so this is never a
    /// fallback on one that can.
    pub fn label_callers_by_pid(&mut self) {
        self.labels_by_pid = true;
    }

    pub fn kernel_sends_labels(&self) -> bool {
        self.uses_selinux() && !self.labels_by_pid
    }

    pub fn identify(&mut self, pid: Pid, uid: Uid, label: Option<&[u8]>) -> Caller {
        let label = self.policy.as_mut().and_then(|policy| match label {
            Some(label) => policy.intern(label),
            // Pid 0 is a one-way call, and would name ourselves.
            None if self.labels_by_pid && pid.0 > 0 => policy.label_of(pid),
            None => None,
        });
        Caller { pid, uid, label }
    }

    /// The copy of `label` by which decisions are cached.
    pub fn shared_label(&mut self, label: &str) -> Rc<str> {
        let known = self.policy.as_mut().and_then(|policy| policy.intern(label.as_bytes()));
        known.filter(|known| **known == *label).unwrap_or_else(|| label.into())
    }

    pub fn own_identity(&self) -> Caller {
        let label = self.policy.as_ref().map(Policy::own_label);
        Caller { pid: Pid(std::process::id() as i32), uid: own_uid(), label }
    }

    pub fn check(&mut self, who: &Caller, what: Permission, name: &str) -> Result<(), Denied> {
        self.check_for(who.uid, who, what, name)
    }

    /// Log lines are charged to `asker`.
    pub fn check_for(
        &mut self,
        asker: Uid,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> Result<(), Denied> {
        self.policy.as_mut().map_or(Ok(()), |policy| policy.check(asker, who, what, name))
    }

    pub fn label(&mut self, name: &str) -> Option<Label> {
        self.policy.as_mut()?.contexts().label(name)
    }

    /// Whether reading the caller's /proc directory would pass without a denial.
    pub fn may_read_proc(&self, who: &Caller) -> bool {
        let Some(policy) = &self.policy else { return true };
        who.label.as_deref().is_some_and(|label| policy.may_read_proc(label))
    }

    /// With SELinux the policy says who may add a name. Without it, something has to.
    pub fn may_replace(&self, caller: Uid, owner: Uid) -> bool {
        self.uses_selinux() || caller == owner || caller == Uid::ROOT
    }
}

fn kernel_has_no_selinux() -> bool {
    matches!(Path::new(SELINUXFS).try_exists(), Ok(false))
}

/// Why the kernel cannot make `service_manager` decisions, if it cannot. Doubt is an error.
fn kernel_lacks() -> Result<Option<&'static str>, AccessError> {
    let exists = |path: &Path| {
        path.try_exists().map_err(|e| AccessError::Selinux(format!("{}: {e}", path.display())))
    };
    Ok(if !exists(&Path::new(SELINUXFS).join("status"))? {
        Some("no selinuxfs is mounted on /sys/fs/selinux")
    } else if !exists(Path::new(CLASS_DIRECTORY))? {
        Some("the kernel has no policy with the service_manager class")
    } else {
        None
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_uid_rules_hold_for_every_user() {
        for user in [0u32, 10, 999] {
            let uid = |app: u32| Uid(user * 100_000 + app);
            assert_eq!([9_999, 10_000, 99_999].map(|app| is_app(uid(app))), [false, true, true]);
            let isolated = |release| {
                [89_999, 90_000, 98_999, 99_000].map(|app| is_isolated(uid(app), release))
            };
            assert_eq!(isolated(Release::V9), [false, false, false, true]);
            assert_eq!(isolated(Release::V10), [false, true, true, true]);
        }
    }
}
