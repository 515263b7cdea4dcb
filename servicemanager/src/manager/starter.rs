//! Starting a service that a client asked for and did not find.
//!
//! Each attempt runs on a thread of its own, because init or the start command may take any time.

use crate::runtime::clock::Moment;
use crate::runtime::logging::{self, Topic};
use crate::runtime::platform;
use crate::tables::name::ServiceName;
use crate::tables::quota::Quota;
use binder_ipc::answer;
use binder_ipc::monitor::EXEC_DIRECTORY;
use binder_ipc::report::{Rule, Start};
use binder_ipc::{Pid, Uid};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

const PENDING_PER_UID: u32 = 256;
const PENDING_PER_APP: u32 = 32;
const PENDING_IN_ALL: usize = 4096;
/// Less than the second after which `waitForService` asks again.
const FIRST_BACK_OFF: Duration = Duration::from_millis(500);
const MAX_DOUBLINGS: u32 = 4;

#[derive(Debug)]
struct Attempts {
    uid: Uid,
    count: u32,
    first: Moment,
    last: Moment,
    outcome: Arc<OnceLock<String>>,
}

impl Attempts {
    fn is_pending(&self) -> bool {
        let doublings = self.count.saturating_sub(1).min(MAX_DOUBLINGS);
        let back_off = FIRST_BACK_OFF * (1 << doublings);
        self.outcome.get().is_none() || self.last.elapsed() < back_off
    }
}

#[derive(Debug)]
pub struct Starter {
    command: Option<PathBuf>,
    is_for_boot: bool,
    /// Apps choose the keys, so they are hashed with SipHash.
    attempts: HashMap<ServiceName, Attempts>,
    pub quota: Quota,
}

impl Starter {
    pub fn new(command: Option<PathBuf>) -> Starter {
        let quota = Quota::new("pending starts", PENDING_PER_UID, PENDING_PER_APP);
        Starter { command, is_for_boot: false, attempts: HashMap::new(), quota }
    }

    #[cfg(not(target_os = "android"))]
    pub fn for_boot(self, is_for_boot: bool) -> Starter {
        Starter { is_for_boot, ..self }
    }

    /// Under `binder-shim boot`, nothing else starts the services that a phone starts by itself. So a
    /// `getService` of any release does, and so does a mere check by one of the image's programs.
    pub fn starts_for_boot(&self, is_get: bool, pid: Pid) -> bool {
        let is_run_by_exec = |words: Vec<u8>| words.starts_with(EXEC_DIRECTORY.as_bytes());
        let is_the_images = || platform::read_proc(pid, "cmdline").is_ok_and(is_run_by_exec);
        !platform::IS_ANDROID && self.is_for_boot && (is_get || is_the_images())
    }

    pub fn request(&mut self, name: &str, uid: Uid) -> Result<(), Rule> {
        let can_start = self.command.is_some() || platform::IS_ANDROID;
        if !can_start || self.attempts.get(name).is_some_and(Attempts::is_pending) {
            return Ok(());
        }
        // The command must not take a name for an option, or for a path outside its directory.
        let is_plain = !name.starts_with(['-', '/']) && !name.split('/').any(|part| part == "..");
        let Some(name) = ServiceName::strict(name).filter(|_| is_plain) else { return Ok(()) };
        let earlier = self.forget(&name);
        self.make_room(uid)?;
        let (count, first) = earlier.unwrap_or((0, Moment::now()));
        let outcome = launch(self.command.clone(), name.to_string(), uid);
        let count = count.saturating_add(1);
        self.attempts.insert(name, Attempts { uid, count, first, last: Moment::now(), outcome });
        Ok(())
    }

    fn make_room(&mut self, uid: Uid) -> Result<(), Rule> {
        if !self.quota.has_room(uid) || self.attempts.len() >= PENDING_IN_ALL {
            self.attempts.retain(|_, attempts| {
                let pending = attempts.is_pending();
                if !pending {
                    self.quota.refund(attempts.uid);
                }
                pending
            });
        }
        if self.attempts.len() >= PENDING_IN_ALL {
            return Err(Rule::Limit);
        }
        self.quota.charge(uid)
    }

    /// Ends the back-off, once the service has come. Returns how often, and since when, it was tried.
    pub fn forget(&mut self, name: &str) -> Option<(u32, Moment)> {
        // Most adds follow no start, and `remove` would hash the name even then.
        if self.attempts.is_empty() {
            return None;
        }
        let attempts = self.attempts.remove(name)?;
        self.quota.refund(attempts.uid);
        Some((attempts.count, attempts.first))
    }

    /// Those that were asked for, and have not come.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.attempts.keys().map(|name| &**name)
    }

    pub fn report(&self, name: &str) -> Option<Start> {
        self.attempts.get(name).map(|attempts| {
            answer!(Start {
                attempts: attempts.count,
                first_ms_ago: attempts.first.millis_ago(),
                outcome: attempts.outcome.get().cloned(),
            })
        })
    }
}

fn launch(command: Option<PathBuf>, name: String, uid: Uid) -> Arc<OnceLock<String>> {
    let outcome = Arc::new(OnceLock::new());
    let slot = outcome.clone();
    let thread = thread::Builder::new().stack_size(128 << 10).spawn(move || {
        let ended = match command {
            None => ask_init(&name),
            Some(program) => run(&program, &name).unwrap_or_else(|why| {
                logging::throttled(Topic::Failure, uid, format_args!("cannot start {name}: {why}"));
                why
            }),
        };
        slot.get_or_init(|| ended);
    });
    if let Err(error) = thread {
        outcome.get_or_init(|| format!("cannot make a thread to start it: {error}"));
    }
    outcome
}

/// Most names are not lazy services, so init's refusal is routine and not logged.
fn ask_init(name: &str) -> String {
    match platform::set_property("ctl.interface_start", &format!("aidl/{name}")) {
        Ok(()) => "init accepted ctl.interface_start".into(),
        Err(error) => format!("ctl.interface_start: {error}"),
    }
}

fn run(program: &Path, name: &str) -> Result<String, String> {
    let mut command = Command::new(program);
    #[cfg(not(target_os = "android"))]
    crate::sys::signals::start_with_no_mask(&mut command);
    command.arg(name).stdin(Stdio::null()).env_remove("NOTIFY_SOCKET");
    match command.status() {
        Ok(status) if status.success() => Ok(format!("{} succeeded", program.display())),
        Ok(status) => Err(format!("{} ended with {status}", program.display())),
        Err(error) => Err(format!("{}: {error}", program.display())),
    }
}
