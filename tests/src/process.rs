//! Programs under test, and helpers in processes of their own.

use crate::sys;
use nix::sys::signal::{kill, Signal};
use nix::sys::wait::{waitpid, WaitStatus};
use nix::unistd::{geteuid, seteuid, Pid, Uid};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

/// Not a measure of speed: only what tells a failure from a slow machine.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn is_on_kernel() -> bool {
    std::env::var_os("BINDER_SHIM").is_none()
}

#[track_caller]
pub fn until(what: &str, mut is_so: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_so() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

/// Writes a file and the directories above it.
pub fn write(path: impl AsRef<Path>, text: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    std::fs::write(path, text).unwrap();
}

pub fn write_program(path: &str, script: &str) {
    write(path, format!("#!/bin/sh\n{script}\n"));
    std::fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
}

pub fn read(path: impl AsRef<Path>) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into()
}

/// A number from /proc/PID/status, such as `RssAnon`.
pub fn status_figure(pid: Pid, field: &str) -> u64 {
    let status = read(format!("/proc/{pid}/status"));
    let line = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).expect(field)
}

pub fn descriptor_count(pid: Pid) -> usize {
    std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count()
}

/// The references and buffers that the kernel lists for a process.
pub fn kernel_holdings(pid: Pid) -> Vec<String> {
    let state = read(format!("/sys/kernel/debug/binder/proc/{pid}"));
    assert!(state.contains("context binder"), "{state}");
    let is_holding = |line: &&str| {
        line.starts_with("  ref ") || line.contains("buffer ") || line.contains("dead")
    };
    state.lines().filter(is_holding).map(String::from).collect()
}

pub fn as_uid<T>(uid: Option<u32>, act: impl FnOnce() -> T) -> T {
    let Some(uid) = uid else { return act() };
    let own = geteuid();
    seteuid(Uid::from_raw(uid)).unwrap();
    let result = act();
    seteuid(own).unwrap();
    result
}

/// A line that `sh` splits. With `exec` in front, its pid is the program's.
pub fn shell(line: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", line]).stdin(Stdio::null());
    command
}

#[derive(Debug)]
pub struct Finished {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Finished {
    #[track_caller]
    pub fn exits(self, code: i32) -> Finished {
        assert_eq!(self.code, code, "{self:#?}");
        self
    }

    /// On either stream.
    #[track_caller]
    pub fn says(self, text: &str) -> Finished {
        assert!(self.out.contains(text) || self.err.contains(text), "no {text:?} in {self:#?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error} in {self:#?}"))
    }
}

pub fn run(line: &str) -> Finished {
    finish(&mut shell(line))
}

pub fn finish(command: &mut Command) -> Finished {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).into();
    let code = output.status.code().unwrap_or(-1);
    Finished { code, out: text(&output.stdout), err: text(&output.stderr) }
}

/// A program in the background, with its output in a file. Dropping it kills it.
#[derive(Debug)]
pub struct Running {
    pub child: Child,
    log: PathBuf,
}

impl Running {
    pub fn start(line: &str) -> Running {
        Running::spawn(&mut shell(&format!("exec {line}")))
    }

    pub fn spawn(command: &mut Command) -> Running {
        let (file, log): (File, _) = tempfile::NamedTempFile::new_in(".").unwrap().keep().unwrap();
        let child = command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap();
        Running { child, log }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    pub fn log(&self) -> String {
        read(&self.log)
    }

    #[track_caller]
    pub fn once_it_says(mut self, text: &str) -> Running {
        until(text, || self.child.try_wait().unwrap().is_some() || self.log().contains(text));
        assert!(self.log().contains(text), "it ended without saying {text:?}");
        self
    }

    #[track_caller]
    pub fn await_line(&self, text: &str) {
        until(text, || self.log().contains(text));
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid(), signal).unwrap();
    }

    #[track_caller]
    pub fn status(&mut self) -> std::process::ExitStatus {
        until("it ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() {
            eprintln!("--- output of pid {}:\n{}", self.pid(), self.log());
        }
    }
}

/// The daemon, ready to serve.
#[track_caller]
pub fn daemon(arguments: &str) -> Running {
    Running::start(&format!("servicemanager {arguments}")).once_it_says("serving ")
}

/// `svcmgr serve`, once it has registered the last name among `arguments`.
#[track_caller]
pub fn echo_service(arguments: &str) -> Running {
    let last = arguments.rsplit(' ').next().unwrap();
    Running::start(&format!("svcmgr serve {arguments}")).once_it_says(&format!("serving {last} as"))
}

/// A closure in a child process. Dropping it kills it.
#[derive(Debug)]
pub struct Forked(pub Pid);

pub fn fork(act: impl FnOnce()) -> Forked {
    Forked(sys::fork().unwrap_or_else(|| {
        let passed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(act)).is_ok();
        std::process::exit(i32::from(!passed))
    }))
}

impl Forked {
    #[track_caller]
    pub fn join(self) {
        let pid = std::mem::ManuallyDrop::new(self).0;
        assert_eq!(waitpid(pid, None), Ok(WaitStatus::Exited(pid, 0)));
    }
}

impl Drop for Forked {
    fn drop(&mut self) {
        let _ = kill(self.0, Signal::SIGKILL).and_then(|()| waitpid(self.0, None));
    }
}
