//! Who may do what: Android's uid rules, SELinux, and on Linux a file of rules.

mod authority;
mod caller;
mod checks;
#[cfg(not(target_os = "android"))]
mod host;
#[cfg(any(feature = "selinux", target_os = "android"))]
mod kernel;
mod selinux;
mod selinux_choice;
mod settings;

pub use caller::{is_app, is_isolated, own_uid, Caller, Denied};
pub use checks::{Access, Settings};
#[cfg(not(target_os = "android"))]
pub use host::HostOptions;
pub use settings::{AccessError, ContextsSource, SelinuxMode};
