//! What /proc can truthfully add to a pid that a daemon has told us.
//!
//! In or beside a container the same number means another process on each side, and anywhere a
//! dead process's number may have been used again.

use super::manager::Manager;
use binder_ipc::monitor::EXEC_LINKER;
use binder_ipc::Handle;
use nix::time::{clock_gettime, ClockId};
use nix::unistd::{sysconf, SysconfVar};
use std::fs;
use std::io::Read;
use std::time::Duration;

/// Start times and the daemon's ages are both rounded.
const CLOCK_SLACK: Duration = Duration::from_millis(50);
/// As the kernel shortens them.
const MANAGER_NAMES: [&str; 3] = ["servicemanager", "vndservicemanag", "rsb_hub"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Processes {
    /// The daemon's pids are those of our /proc.
    Shared,
    Foreign,
    Unknown,
}

/// The fields of /proc/PID/stat that we use.
struct Status {
    name: String,
    is_stopped: bool,
    age: Duration,
}

impl Status {
    fn of(pid: i32) -> Option<Status> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        let stat = String::from_utf8_lossy(&stat);
        let (_pid, rest) = stat.split_once('(')?;
        let (name, rest) = rest.rsplit_once(") ")?;
        let ticks: u64 = rest.split(' ').nth(19)?.parse().ok()?;
        let per_second = sysconf(SysconfVar::CLK_TCK).ok()?? as u64;
        let started = Duration::from_millis((ticks * 1000).checked_div(per_second)?);
        let now = Duration::from(clock_gettime(ClockId::CLOCK_BOOTTIME).ok()?);
        Some(Status {
            name: name.into(),
            is_stopped: rest.starts_with('T'),
            age: now.saturating_sub(started),
        })
    }
}

impl Processes {
    pub fn behind(manager: &Manager) -> Processes {
        let own_pid = std::process::id() as i32;
        if manager.caller_pid().is_some_and(|pid| pid != own_pid) {
            return Processes::Foreign;
        }
        if !proc_is_ours() {
            return Processes::Unknown;
        }
        // Another daemon's own pid should lead to a daemon here too.
        let finds_daemon = || {
            let pid = manager.bus.debug_pid(Handle::CONTEXT_MANAGER, Duration::from_secs(1));
            pid.ok().and_then(Status::of).is_some_and(|it| MANAGER_NAMES.contains(&&*it.name))
        };
        match manager.caller_pid().is_some() || finds_daemon() {
            true => Processes::Shared,
            false => Processes::Unknown,
        }
    }

    pub fn caveat(self) -> Option<&'static str> {
        let caveat = "the daemon is in another pid namespace, and the pids shown are its own";
        (self == Processes::Foreign).then_some(caveat)
    }

    fn status(self, pid: i32, seen_ms_ago: Option<u64>) -> Option<Status> {
        if self != Processes::Shared {
            return None;
        }
        let status = Status::of(pid)?;
        let seen_ago = Duration::from_millis(seen_ms_ago.unwrap_or(0));
        (status.age + CLOCK_SLACK >= seen_ago).then_some(status)
    }

    /// The program that has run as `pid` since it was seen.
    pub fn name(self, pid: i32, seen_ms_ago: Option<u64>) -> Option<String> {
        self.status(pid, seen_ms_ago).map(|status| whole_name(pid, status.name))
    }

    pub fn is_stopped(self, pid: i32, seen_ms_ago: Option<u64>) -> bool {
        self.status(pid, seen_ms_ago).is_some_and(|status| status.is_stopped)
    }
}

/// The kernel keeps 15 bytes of a name, and libbinder renames a main thread that joins its pool.
pub fn whole_name(pid: i32, short: String) -> String {
    const KEPT: usize = 15;
    const MOST_READ: u64 = 4096;
    let is_pools = short.to_lowercase().starts_with(&format!("binder:{pid}_"));
    if short.len() < KEPT && !is_pools {
        return short;
    }
    let mut line = Vec::new();
    let file = fs::File::open(format!("/proc/{pid}/cmdline"));
    let _ = file.and_then(|file| file.take(MOST_READ).read_to_end(&mut line));
    let line = String::from_utf8_lossy(&line);
    let line = line.split_once(EXEC_LINKER).map_or(&*line, |(_emulator, program)| program);
    let mut names = line.split('\0').filter_map(|word| word.rsplit('/').next());
    // An interpreter comes before its program, and zygote keeps the end of an app's name.
    let fits = |name: &&str| name.starts_with(&short) || name.ends_with(&short);
    let whole = names.find(|name| !name.is_empty() && (is_pools || fits(name)));
    whole.map(String::from).unwrap_or(short)
}

/// False if /proc was mounted for another pid namespace.
fn proc_is_ours() -> bool {
    fs::read_link("/proc/self").is_ok_and(|pid| pid.as_os_str() == &*std::process::id().to_string())
}

/// The managers that a signal has stopped, among those that see the same devices as we do.
pub fn stopped_managers() -> Vec<i32> {
    let own_shim = super::shim::name();
    let shim_of = |pid: i32| {
        let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
        let environment = String::from_utf8_lossy(&environment);
        environment.split('\0').find_map(|it| it.strip_prefix("BINDER_SHIM=")).map(String::from)
    };
    let is_stopped_manager = |&pid: &i32| {
        let status = Status::of(pid).filter(|it| MANAGER_NAMES.contains(&&*it.name));
        status.is_some_and(|status| status.is_stopped) && shim_of(pid) == own_shim
    };
    let Some(entries) = fs::read_dir("/proc").ok().filter(|_| proc_is_ours()) else {
        return Vec::new();
    };
    let pids = entries.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(is_stopped_manager).collect()
}
