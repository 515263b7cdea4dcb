//! Whoever gives SELinux decisions: the kernel, or a policy file.

use binder_ipc::report::{Permission, Rule};
use binder_ipc::Pid;
use std::path::PathBuf;

pub const SELINUXFS: &str = "/sys/fs/selinux";

/// No decision may outlive a change of this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status {
    pub enforcing: bool,
    pub policy_serial: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct Answer {
    pub is_granted: bool,
    pub is_audited: bool,
    /// The source's domain is permissive.
    pub is_permissive: bool,
    /// It is known that no `allow` rule would grant it.
    pub is_constrained: bool,
}

/// For each permission, by its number. The kernel gives them all for the price of one.
pub type Answers = [Answer; Permission::ALL.len()];

#[derive(Debug)]
pub struct Undecided {
    /// What the caller is told.
    pub rule: Rule,
    pub why: String,
}

pub trait Authority: std::fmt::Debug {
    fn status(&mut self) -> Status;

    fn own_label(&self) -> &str;

    fn decide(&mut self, source: &str, target: &str) -> Result<Answers, Undecided>;

    /// Whether reading the /proc directory of a process with this label would cause no denial.
    fn may_read_proc(&self, _label: &str) -> bool {
        true
    }

    fn label_of(&self, _pid: Pid) -> Option<Vec<u8>> {
        None
    }

    /// The policy's files, if it is not the kernel's.
    fn files(&self) -> &[PathBuf] {
        &[]
    }
}
