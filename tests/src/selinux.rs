//! The test policies, and domains to act in. In the guest the kernel enforces them; on the shim the
//! daemon does, with `--sepolicy`.

use crate::process::{finish, is_on_kernel, read, run, shell, until, write, Finished, Running};
use nix::sys::resource::{getrlimit, setrlimit, Resource};
use nix::sys::signal::Signal;
use std::io::Write;
use std::process::Command;

const OWN_DOMAIN: &str = "/proc/self/attr/current";
pub const BASE_POLICY: &str = include_str!("../vm/policy.cil");
const CHANGES: &str = include_str!("../vm/changed.cil");

/// `base`, or one of the files that are added to it, by its stem.
pub fn load_policy(name: &str) {
    if !is_on_kernel() {
        write("./policy.cil", [BASE_POLICY, if name == "changed" { CHANGES } else { "" }].concat());
        run("secilc -o policy -f /dev/null policy.cil").exits(0);
        return;
    }
    let policy = std::fs::read(format!("/policy/{name}")).unwrap();
    let mut load = std::fs::File::options().write(true).open("/sys/fs/selinux/load").unwrap();
    assert_eq!(load.write(&policy).unwrap(), policy.len());
}

/// As [`load_policy`], under a daemon that is running.
pub fn reload_policy(daemon: &Running, name: &str) {
    load_policy(name);
    if !is_on_kernel() {
        hang_up(daemon);
    }
}

pub fn hang_up(daemon: &Running) {
    let reloads = || daemon.log().matches("reloaded the policy").count();
    let before = reloads();
    daemon.signal(Signal::SIGHUP);
    until("the policy is reloaded", || reloads() > before);
}

/// `--sepolicy` always enforces.
pub fn set_enforcing(enforcing: bool) {
    if !is_on_kernel() && enforcing {
        return;
    }
    std::fs::write("/sys/fs/selinux/enforce", if enforcing { "1" } else { "0" }).unwrap();
}

/// What `act` opens or starts keeps `domain`. The process must have one thread.
pub fn in_domain<T>(domain: &str, act: impl FnOnce() -> T) -> T {
    if !is_on_kernel() {
        return with_shim_label(&format!("u:r:{domain}:s0"), act);
    }
    std::fs::write(OWN_DOMAIN, format!("u:r:{domain}:s0")).unwrap();
    let result = act();
    // A child that has just been spawned shares our memory, and so counts as a thread, for a moment.
    until("we are back", || std::fs::write(OWN_DOMAIN, "u:r:kernel:s0").is_ok());
    result
}

/// The shim keeps a process's label in its limit on file locks, so we borrow that of a child.
pub fn with_shim_label<T>(label: &str, act: impl FnOnce() -> T) -> T {
    run(&format!("binder-shim as {label} -- grep locks /proc/self/limits >limit")).exits(0);
    let number = read("limit").split_whitespace().find_map(|word| word.parse().ok()).unwrap();
    let (soft, hard) = getrlimit(Resource::RLIMIT_LOCKS).unwrap();
    setrlimit(Resource::RLIMIT_LOCKS, number, hard).unwrap();
    let result = act();
    setrlimit(Resource::RLIMIT_LOCKS, soft, hard).unwrap();
    result
}

/// The daemon in its own domain, ready to serve.
pub fn confined_daemon(arguments: &str, uid: u32) -> Running {
    if !is_on_kernel() {
        return crate::process::daemon(&format!("--sepolicy policy {arguments}"));
    }
    let mut command = shell(&format!("exec servicemanager --selinux require {arguments}"));
    std::os::unix::process::CommandExt::uid(&mut command, uid);
    in_domain("servicemanager", || Running::spawn(&mut command)).once_it_says("serving ")
}

/// Runs a shell line in `domain`, on either driver.
pub fn command_in_domain(domain: &str, line: &str) -> Finished {
    if is_on_kernel() {
        return in_domain(domain, || run(line));
    }
    let label = format!("u:r:{domain}:s0");
    finish(Command::new("binder-shim").args(["as", &label, "--", "sh", "-c", line]))
}
