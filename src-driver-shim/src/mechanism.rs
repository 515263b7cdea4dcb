//! The two ways to make devices appear, and the choice between them.

use crate::devices::Devices;
use crate::namespace::{self, Namespace};
use anyhow::{anyhow, bail, Result};
use clap::ValueEnum;

const VARIABLE: &str = "BINDER_SHIM_MECHANISM";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Mechanism {
    /// Make real files in a private /dev. An ordinary user then sees the files of other owners as
    /// nobody's
    Namespace,
    /// Intercept each path lookup. This is slower, and a signal can make a lookup fail with EINTR
    Traps,
}

#[derive(Debug)]
pub struct Choice {
    /// None with traps.
    pub namespace: Option<Namespace>,
    /// Why traps are used, if nobody asked for them.
    pub notice: Option<String>,
}

impl Choice {
    /// Enters a namespace unless `wish`, the environment or the host is against it.
    pub fn make(wish: Option<Mechanism>, devices: &Devices) -> Result<Choice> {
        let wish = wish.map_or_else(from_environment, |wish| Ok(Some(wish)))?;
        if wish == Some(Mechanism::Traps) {
            return Ok(Choice { namespace: None, notice: None });
        }
        let Some((why, cure)) = obstacle(devices)? else {
            return Ok(Choice { namespace: Some(Namespace::enter(devices)?), notice: None });
        };
        if wish.is_some() {
            bail!("{why}: {cure}");
        }
        let notice = format!(
            "{why}, so path lookups are trapped: they are slower, and a signal can make one fail \
             with EINTR. To mend that, {cure}; to accept it, set {VARIABLE}=traps"
        );
        Ok(Choice { namespace: None, notice: Some(notice) })
    }

    pub fn mechanism(&self) -> Mechanism {
        match self.namespace {
            Some(_) => Mechanism::Namespace,
            None => Mechanism::Traps,
        }
    }
}

fn from_environment() -> Result<Option<Mechanism>> {
    let Some(value) = std::env::var_os(VARIABLE).filter(|it| !it.is_empty()) else {
        return Ok(None);
    };
    let value = value.to_string_lossy();
    let mechanism = Mechanism::from_str(&value, false);
    mechanism.map(Some).map_err(|_| anyhow!("{VARIABLE} is {value}: use namespace or traps"))
}

/// Why there can be no namespace, and the cure.
fn obstacle(devices: &Devices) -> Result<Option<(String, &'static str)>> {
    if let Some(path) = namespace::unplaceable(devices) {
        let why = format!("no file can be put at {} without changing the host", path.display());
        return Ok(Some((
            why,
            "name a device directly in /dev, or make an empty file there first",
        )));
    }
    let refusal = Namespace::rehearse(devices)?;
    Ok(refusal.map(|why| (format!("cannot make a namespace ({why})"), cure_for_refusal())))
}

fn cure_for_refusal() -> &'static str {
    let is_set = |name: &str, value: &str| {
        std::fs::read_to_string(format!("/proc/sys/{name}")).is_ok_and(|it| it.trim() == value)
    };
    if nix::unistd::geteuid().is_root() {
        "let root mount (docker run --cap-add SYS_ADMIN --security-opt apparmor=unconfined)"
    } else if is_set("kernel/apparmor_restrict_unprivileged_userns", "1") {
        "install the AppArmor profile init/apparmor/binder-shim"
    } else if is_set("kernel/unprivileged_userns_clone", "0") {
        "run sysctl kernel.unprivileged_userns_clone=1"
    } else if is_set("user/max_user_namespaces", "0") {
        "run sysctl user.max_user_namespaces=1000"
    } else {
        "allow user namespaces (docker run --security-opt seccomp=unconfined --security-opt \
         apparmor=unconfined)"
    }
}
