//! Whether to ask the kernel's policy.

use super::authority::{Authority, SELINUXFS};
use super::selinux::Policy;
use super::settings::{AccessError, ContextsSource, SelinuxMode};
use crate::runtime::platform::IS_ANDROID;
use std::path::Path;

/// The policy if there is to be one, and the reason as a clause.
pub fn choose(
    mode: Option<SelinuxMode>,
    source: ContextsSource,
) -> Result<(Option<Policy>, &'static str), AccessError> {
    let is_as_stock = mode.is_none() && IS_ANDROID;
    let why = match mode {
        Some(SelinuxMode::Off) => return Ok((None, "--selinux off is given")),
        // The legacy daemons serve a kernel that was built without SELinux.
        _ if is_as_stock && !source.dialect.is_aidl() && kernel_has_no_selinux() => {
            return Ok((None, "the kernel was built without it"))
        }
        _ if is_as_stock => "this is Android",
        _ => match kernel_lacks()? {
            None => "the policy has the service_manager class",
            Some(why) if mode == Some(SelinuxMode::Require) => {
                return Err(AccessError::Selinux(why.into()))
            }
            Some(why) => return Ok((None, why)),
        },
    };
    let mut policy = Policy::new(open_kernel().map_err(AccessError::Selinux)?, source)?;
    match policy.try_a_decision() {
        // Stock starts without one, and a policy that is loaded later may mend it.
        Err(why) if is_as_stock => log::error!("{why}; denying all that cannot be decided"),
        outcome => outcome.map_err(AccessError::Selinux)?,
    }
    Ok((Some(policy), why))
}

#[cfg(any(feature = "selinux", target_os = "android"))]
fn open_kernel() -> Result<Box<dyn Authority>, String> {
    Ok(Box::new(super::kernel::KernelPolicy::open()?))
}

#[cfg(not(any(feature = "selinux", target_os = "android")))]
fn open_kernel() -> Result<Box<dyn Authority>, String> {
    Err("the kernel's policy has the service_manager class, but this program was built without \
         `--features selinux`"
        .into())
}

fn kernel_has_no_selinux() -> bool {
    matches!(Path::new(SELINUXFS).try_exists(), Ok(false))
}

/// Why the kernel cannot make `service_manager` decisions, if it cannot. Doubt is an error.
fn kernel_lacks() -> Result<Option<&'static str>, AccessError> {
    let exists = |file: &str| {
        let path = Path::new(SELINUXFS).join(file);
        path.try_exists().map_err(|e| AccessError::Selinux(format!("{}: {e}", path.display())))
    };
    Ok(if !exists("status")? {
        Some("no selinuxfs is mounted on /sys/fs/selinux")
    } else if !exists("class/service_manager")? {
        Some("the kernel has no policy with the service_manager class")
    } else {
        None
    })
}
