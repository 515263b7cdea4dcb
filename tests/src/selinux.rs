//! The guest's SELinux: its test policies, and domains to act in.

use crate::process::{finish, run, shell, until, Finished, Running};
use std::io::Write;
use std::process::Command;

const OWN_DOMAIN: &str = "/proc/self/attr/current";

/// One of the files that `tests/vm/run` compiles, by its stem.
pub fn load_policy(name: &str) {
    let policy = std::fs::read(format!("/policy/{name}")).unwrap();
    let mut load = std::fs::File::options().write(true).open("/sys/fs/selinux/load").unwrap();
    assert_eq!(load.write(&policy).unwrap(), policy.len());
}

pub fn set_enforcing(enforcing: bool) {
    std::fs::write("/sys/fs/selinux/enforce", if enforcing { "1" } else { "0" }).unwrap();
}

/// What `act` opens or starts keeps `domain`. The process must have one thread.
pub fn in_domain<T>(domain: &str, act: impl FnOnce() -> T) -> T {
    std::fs::write(OWN_DOMAIN, format!("u:r:{domain}:s0")).unwrap();
    let result = act();
    // A child that has just been spawned shares our memory, and so counts as a thread, for a moment.
    until("we are back", || std::fs::write(OWN_DOMAIN, "u:r:kernel:s0").is_ok());
    result
}

/// The daemon in its own domain, ready to serve.
pub fn confined_daemon(arguments: &str, uid: u32) -> Running {
    let mut command = shell(&format!("exec servicemanager --selinux require {arguments}"));
    std::os::unix::process::CommandExt::uid(&mut command, uid);
    in_domain("servicemanager", || Running::spawn(&mut command)).once_it_says("serving ")
}

/// Runs a shell line in `domain`, on either driver.
pub fn command_in_domain(domain: &str, line: &str) -> Finished {
    if std::env::var_os("BINDER_SHIM").is_none() {
        return in_domain(domain, || run(line));
    }
    let label = format!("u:r:{domain}:s0");
    finish(Command::new("binder-shim").args(["as", &label, "--", "sh", "-c", line]))
}
