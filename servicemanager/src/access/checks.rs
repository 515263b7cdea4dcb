//! The one door for access questions. Every layer that is in use must say yes.

use super::caller::{is_app, own_uid, Caller, Denied};
#[cfg(not(target_os = "android"))]
use super::host::{HostOptions, Rules};
use super::selinux::Policy;
use super::selinux_choice;
use super::settings::{AccessError, ContextsSource, SelinuxMode};
use binder_ipc::report::{Label, Permission, Rule};
use binder_ipc::{Pid, Uid};
use std::path::{Path, PathBuf};
use std::rc::Rc;

#[derive(Debug)]
pub struct Settings {
    pub mode: Option<SelinuxMode>,
    pub contexts: ContextsSource,
    #[cfg(not(target_os = "android"))]
    pub files: HostOptions,
}

#[derive(Debug, Default)]
pub struct Access {
    policy: Option<Policy>,
    #[cfg(not(target_os = "android"))]
    rules: Option<Rules>,
    labels_by_pid: bool,
}

impl Access {
    /// Returns the checks, and sentences for the log that say what was chosen and why.
    #[cfg(target_os = "android")]
    pub fn new(settings: Settings) -> Result<(Access, String), AccessError> {
        let (policy, why) = selinux_choice::choose(settings.mode, settings.contexts)?;
        Ok(Access { policy, ..Access::default() }.described(why))
    }

    /// Returns the checks, and sentences for the log that say what was chosen and why.
    #[cfg(not(target_os = "android"))]
    pub fn new(settings: Settings) -> Result<(Access, String), AccessError> {
        let (rules, policy_file) = settings.files.open(&settings.contexts)?;
        let (policy, why) = match policy_file {
            Some(file) => {
                (Some(Policy::new(Box::new(file), settings.contexts)?), "--sepolicy is given")
            }
            None => selinux_choice::choose(settings.mode, settings.contexts)?,
        };
        Ok(Access { policy, rules, ..Access::default() }.described(why))
    }

    fn described(mut self, why: &str) -> (Access, String) {
        let mut description = format!("SELinux is {}, because {why}.", self.mode());
        if let Some(file) = self.rules_file() {
            description += &format!(" The rules come from {}.", file.display());
        }
        (self, description)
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

    pub fn rules_reload_failure(&self) -> Option<String> {
        #[cfg(not(target_os = "android"))]
        if let Some(rules) = &self.rules {
            return rules.reload_failure();
        }
        None
    }

    pub fn rules_file(&self) -> Option<&Path> {
        #[cfg(not(target_os = "android"))]
        if let Some(rules) = &self.rules {
            return Some(rules.file());
        }
        None
    }

    pub fn policy_files(&self) -> &[PathBuf] {
        self.policy.as_ref().map_or(&[], |policy| policy.authority.files())
    }

    /// For a kernel that cannot send labels. A dead caller's pid can be reused, so this is never a
    /// fallback on one that can. Returns what will be done, as a phrase.
    pub fn label_callers_by_pid(&mut self) -> &'static str {
        self.labels_by_pid = true;
        match self.policy_files() {
            [] => "looking them up by pid",
            _ => "denying every caller",
        }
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

    /// Whether this is an app's uid, and no rule vouches for it by name.
    #[cfg_attr(target_os = "android", allow(unused_variables))]
    pub fn is_barred_app(&mut self, uid: Uid, what: Permission, name: &str) -> bool {
        #[cfg(not(target_os = "android"))]
        if let Some(rules) = self.rules.as_mut().filter(|_| is_app(uid)) {
            return !rules.current().names_user(uid, what, name);
        }
        is_app(uid)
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
        self.ask_policy(asker, who, what, name)?;
        if !self.rules_allow(who.uid, what, name) {
            return Err(Rule::NoRule.into());
        }
        Ok(())
    }

    /// As [`Self::check_for`], but it is no attempt, and so leaves no denial in the log.
    pub fn would_allow(&mut self, asker: Uid, who: &Caller, what: Permission, name: &str) -> bool {
        let by_policy =
            self.policy.as_mut().is_none_or(|it| it.would_allow(asker, who, what, name));
        by_policy && self.rules_allow(who.uid, what, name)
    }

    #[cfg_attr(target_os = "android", allow(unused_variables))]
    fn rules_allow(&mut self, uid: Uid, what: Permission, name: &str) -> bool {
        #[cfg(not(target_os = "android"))]
        if let Some(rules) = &mut self.rules {
            return rules.current().allows(uid, what, name);
        }
        true
    }

    pub fn ask_policy(
        &mut self,
        asker: Uid,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> Result<(), Denied> {
        self.policy.as_mut().map_or(Ok(()), |policy| policy.check(asker, who, what, name))
    }

    /// The reason for a refusal, for the log.
    #[cfg_attr(target_os = "android", allow(unused_variables))]
    pub fn explain(
        &mut self,
        denied: &Denied,
        who: &Caller,
        what: Permission,
        name: &str,
    ) -> String {
        #[cfg(not(target_os = "android"))]
        if let Some(rules) = self.rules.as_mut().filter(|_| denied.rule == Rule::NoRule) {
            return rules.explain(what, name);
        }
        let label = match denied.rule {
            Rule::UnlabelledCaller => who.label.as_deref(),
            _ => denied.target.as_deref(),
        };
        let label = label.map(|label| format!(" ({label})")).unwrap_or_default();
        format!("{}{label}", denied.rule.describe())
    }

    pub fn label(&mut self, name: &str) -> Option<Label> {
        self.policy.as_mut()?.contexts().label(name)
    }

    /// Whether reading the caller's /proc directory would pass without a denial.
    pub fn may_read_proc(&self, who: &Caller) -> bool {
        let Some(policy) = &self.policy else { return true };
        who.label.as_deref().is_some_and(|label| policy.authority.may_read_proc(label))
    }

    /// With SELinux the policy says who may add a name. Without it, something has to.
    pub fn may_replace(&self, caller: Uid, owner: Uid) -> bool {
        self.uses_selinux() || caller == owner || caller == Uid::ROOT
    }
}
