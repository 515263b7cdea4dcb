//! The policy that the kernel has loaded.

use super::class::Class;
#[cfg(not(any(feature = "_selinuxfs", target_os = "android")))]
use super::libselinux as route;
#[cfg(any(feature = "_selinuxfs", target_os = "android"))]
use super::selinuxfs as route;
use super::vectors::Error;
use crate::access::authority::{Answer, Answers, Authority, Status, Undecided, SELINUXFS};
use crate::sys::selinux_status::StatusPage;
use binder_ipc::report::{Permission, Rule};
use binder_ipc::Pid;
use std::path::Path;

const AVD_FLAGS_PERMISSIVE: u32 = 1;

#[derive(Debug)]
pub struct KernelPolicy {
    page: StatusPage,
    own_label: String,
    /// With the serial of the policy that numbered it so.
    class: Option<(u32, Class<3>)>,
}

impl KernelPolicy {
    pub fn open() -> Result<KernelPolicy, String> {
        let page = StatusPage::open(&Path::new(SELINUXFS).join("status"));
        let page = page.map_err(|error| format!("the status page: {error}"))?;
        let own_label = route::own_label().map_err(|error| format!("our label: {error}"))?;
        let own_label = String::from_utf8_lossy(&own_label).trim_end_matches('\0').into();
        Ok(KernelPolicy { page, own_label, class: None })
    }

    fn class(&mut self) -> Result<Class<3>, Error> {
        let serial = self.status().policy_serial;
        if let Some((_, class)) = self.class.filter(|(known, _)| *known == serial) {
            return Ok(class);
        }
        let class = Class::named("service_manager", Permission::ALL.map(Permission::name))?;
        self.class = Some((serial, class));
        Ok(class)
    }

    /// The kernel refuses a question without saying which label it dislikes.
    fn blame(&self, class: Class<3>, source: &str) -> Rule {
        let knows = |source| ask(class, source, &self.own_label).is_ok();
        if knows(source) {
            Rule::UndefinedLabel
        } else if knows(&self.own_label) {
            Rule::UnlabelledCaller
        } else {
            Rule::Policy
        }
    }

    /// A policy that lacks a class does not restrict it.
    fn grants<const N: usize>(&self, target: &str, class: &str, permissions: [&str; N]) -> bool {
        let Ok(class) = Class::named(class, permissions) else { return true };
        let wanted = class.bits.iter().fold(0, |all, bit| all | bit);
        let answer = route::compute_access(&self.own_label, target, class.number, wanted);
        answer.is_ok_and(|answer| answer.allowed & wanted == wanted)
    }
}

impl Authority for KernelPolicy {
    fn status(&mut self) -> Status {
        let (enforcing, policy_serial) = self.page.read();
        Status { enforcing, policy_serial }
    }

    fn own_label(&self) -> &str {
        &self.own_label
    }

    fn decide(&mut self, source: &str, target: &str) -> Result<Answers, Undecided> {
        let class = self.class().map_err(|error| Undecided {
            rule: Rule::Policy,
            why: format!("the service_manager class: {error}"),
        })?;
        ask(class, source, target).map_err(|error| Undecided {
            rule: self.blame(class, source),
            why: format!("the kernel gives no decisions: {error}"),
        })
    }

    /// Asking is not audited, where trying would be.
    fn may_read_proc(&self, label: &str) -> bool {
        self.grants(label, "dir", ["search"]) && self.grants(label, "file", ["open", "read"])
    }

    fn label_of(&self, pid: Pid) -> Option<Vec<u8>> {
        route::label_of(pid).ok()
    }
}

fn ask(class: Class<3>, source: &str, target: &str) -> Result<Answers, Error> {
    // The kernel's request is split at white space, and `checkServiceAccess` takes any label.
    if !source.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("not a context".into());
    }
    let wanted = class.bits.iter().fold(0, |all, bit| all | bit);
    let vectors = route::compute_access(source, target, class.number, wanted)?;
    Ok(class.bits.map(|bit| {
        let is_granted = vectors.allowed & bit != 0;
        let audited = if is_granted { vectors.audit_if_allowed } else { vectors.audit_if_denied };
        Answer {
            is_granted,
            is_audited: audited & bit != 0,
            is_permissive: vectors.flags & AVD_FLAGS_PERMISSIVE != 0,
            is_constrained: false,
        }
    }))
}
