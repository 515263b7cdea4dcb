//! What the policy asks of the kernel.
//!
//! Not `selinux_check_access`: that allows everything when libselinux believes SELinux is off (as
//! Debian's does without `/etc/selinux/config`), logs with no limit, and never forgets a label.

#[cfg_attr(not(any(feature = "_selinuxfs", target_os = "android")), path = "libselinux.rs")]
#[cfg_attr(any(feature = "_selinuxfs", target_os = "android"), path = "selinuxfs.rs")]
mod route;

pub use route::{compute_access, label_of, own_label};

pub type Error = Box<dyn std::error::Error>;

/// The kernel's answer for two labels and a class: a bit for each permission.
#[derive(Clone, Copy, Debug)]
pub struct Vectors {
    pub allowed: u32,
    pub audit_if_allowed: u32,
    pub audit_if_denied: u32,
    pub flags: u32,
}
