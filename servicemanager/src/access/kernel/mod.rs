//! Decisions from the kernel's policy.
//!
//! Not `selinux_check_access`: that allows everything when libselinux believes SELinux is off (as
//! Debian's does without `/etc/selinux/config`), logs with no limit, and never forgets a label.

mod class;
#[cfg(not(any(feature = "_selinuxfs", target_os = "android")))]
mod libselinux;
mod loaded;
#[cfg(any(feature = "_selinuxfs", target_os = "android"))]
mod selinuxfs;
mod vectors;

pub use loaded::KernelPolicy;
