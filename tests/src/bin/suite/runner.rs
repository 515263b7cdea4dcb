//! Chooses scenarios, runs each apart, and reports.

use nix::sys::signal::{killpg, Signal};
use nix::unistd::{geteuid, Pid};
use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

const TIME_LIMIT: Duration = Duration::from_secs(240);
/// A device remembers its first manager's uid for good, so each such scenario has a spare one.
pub const SPARES: [&str; 3] = ["/dev/spare0", "/dev/spare1", "/dev/spare2"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Root,
    /// The guest with the kernel's driver and no SELinux.
    Kernel,
    /// The guest with SELinux.
    Selinux,
    /// A driver that gives labels: the shim's, or the kernel's with SELinux.
    Labels,
    /// The shim, or the guest with the newer kernel.
    NewDriver,
    /// The shim on this host.
    Shim,
    /// The shim's namespace.
    Namespace,
    /// No shim around it, since it starts its own.
    OwnShim,
    /// The directory of real configuration files that `$SAMPLES` names.
    Samples,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Shim,
    Kernel,
    Selinux,
}

#[derive(Clone, Copy)]
pub struct Scenario {
    pub path: &'static str,
    pub run: fn(),
    pub needs: &'static [Need],
}

pub fn is_on_kernel() -> bool {
    std::env::var_os("BINDER_SHIM").is_none()
}

fn has_namespace() -> bool {
    let is_declined = std::env::var("BINDER_SHIM_MECHANISM").is_ok_and(|it| it == "traps");
    !is_declined && black_box::process::run("binder-shim run --mechanism namespace true").code == 0
}

impl Scenario {
    fn name(&self) -> &'static str {
        self.path.trim_start_matches("suite::")
    }

    fn belongs(&self, place: Place) -> bool {
        let needs = |need| self.needs.contains(&need);
        match place {
            Place::Shim => !needs(Need::Kernel) && !needs(Need::Selinux),
            Place::Kernel => {
                ![Need::Selinux, Need::Samples, Need::Labels, Need::Shim].into_iter().any(needs)
            }
            // This guest has another kernel version, which the transcripts must fit as well.
            Place::Selinux => {
                let is_conformance = self.name().starts_with("conformance::");
                needs(Need::Selinux)
                    || needs(Need::Labels)
                    || (is_conformance && !needs(Need::NewDriver))
            }
        }
    }

    fn lack(&self) -> Option<&'static str> {
        self.needs.iter().find_map(|need| match need {
            Need::Root if !geteuid().is_root() => Some("only root can act as other uids"),
            Need::Samples if std::env::var_os("SAMPLES").is_none() => Some("SAMPLES is not set"),
            Need::Namespace if !has_namespace() => Some("the shim has no namespace here"),
            _ => None,
        })
    }

    /// Its output, if it fails.
    fn run_apart(&self, place: Place) -> Result<(), String> {
        let directory = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&directory, Permissions::from_mode(0o777)).unwrap();
        let log = directory.path().join("scenario.log");
        let suite = std::env::current_exe().unwrap();
        let output = File::create(&log).unwrap();
        let mut command = Command::new(&suite);
        if place == Place::Shim && !self.needs.contains(&Need::OwnShim) {
            command = Command::new("binder-shim");
            command.arg("run").args(SPARES.map(|path| format!("--device={path}"))).arg(&suite);
        }
        command.args(["--one", self.name()]).current_dir(&directory).process_group(0);
        command.env("XDG_CACHE_HOME", directory.path().join(".cache"));
        command.stdin(Stdio::null()).stdout(output.try_clone().unwrap()).stderr(output);
        let mut child = command.spawn().unwrap();
        let start = Instant::now();
        while child.try_wait().unwrap().is_none() && start.elapsed() < TIME_LIMIT {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = killpg(Pid::from_raw(child.id() as i32), Signal::SIGKILL);
        match child.wait().unwrap() {
            status if status.success() => Ok(()),
            status => Err(format!("{status}\n{}", black_box::process::read(log))),
        }
    }
}

pub fn main(groups: &[&[Scenario]]) -> ExitCode {
    let all = groups.concat();
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let place = match arguments.first().map(String::as_str) {
        Some("shim") => Place::Shim,
        Some("kernel") => Place::Kernel,
        Some("selinux") => Place::Selinux,
        Some("--one") => {
            (all.iter().find(|it| it.name() == arguments[1]).expect("no such scenario").run)();
            return ExitCode::SUCCESS;
        }
        _ => {
            eprintln!("usage: suite shim|kernel|selinux [WORD...] [-MODULE...]");
            return ExitCode::from(2);
        }
    };
    let (left_out, words): (Vec<_>, Vec<_>) =
        arguments[1..].iter().partition(|it| it.starts_with('-'));
    let is_asked = |it: &Scenario| {
        let is_named = words.is_empty() || words.iter().any(|word| it.name().contains(*word));
        is_named && !left_out.iter().any(|word| it.name().starts_with(&word[1..]))
    };
    let chosen = Vec::from_iter(all.into_iter().filter(|it| it.belongs(place) && is_asked(it)));
    let [next, passed, failed, skipped] = [0; 4].map(AtomicUsize::new);
    let work = || {
        while let Some(scenario) = chosen.get(next.fetch_add(1, Ordering::Relaxed)) {
            let start = Instant::now();
            let (count, verdict) = match scenario.lack().ok_or_else(|| scenario.run_apart(place)) {
                Ok(why) => (&skipped, format!("SKIPPED: {why}")),
                Err(Ok(())) => (&passed, format!("ok ({:.1} s)", start.elapsed().as_secs_f32())),
                Err(Err(output)) => (&failed, format!("FAILED: {output}")),
            };
            count.fetch_add(1, Ordering::Relaxed);
            println!("{place:?}: {} ... {verdict}", scenario.name());
        }
    };
    // The guests have one driver for all.
    let workers = if place == Place::Shim { 3 } else { 1 };
    std::thread::scope(|scope| (0..workers).for_each(|_| drop(scope.spawn(work))));
    let [passed, failed, skipped] = [passed, failed, skipped].map(AtomicUsize::into_inner);
    println!("{place:?}: {passed} passed, {failed} failed, {skipped} skipped");
    ExitCode::from(u8::from(failed > 0 || passed == 0))
}
