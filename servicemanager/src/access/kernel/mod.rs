//! Decisions from the kernel's policy.
//!
//! Not `selinux_check_access`: that allows everything when libselinux believes SELinux is off (as
//! Debian's does without `/etc/selinux/config`), logs with no limit, and never forgets a label.

mod class;
mod loaded;
#[cfg_attr(not(any(feature = "_selinuxfs", target_os = "android")), path = "libselinux.rs")]
#[cfg_attr(any(feature = "_selinuxfs", target_os = "android"), path = "selinuxfs.rs")]
mod route;
mod vectors;

pub use loaded::KernelPolicy;
