//! The rc files' services: which of them run, and which to start for a name.

use super::logs::{Logs, Speaker};
use super::servers::Servers;
use crate::messages::warn;
use crate::sys;
use crate::world::{Place, Properties};
use android_image::init::{Scripts, Service};
use android_image::Place as Line;
use anyhow::{bail, ensure, Context, Result};
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::signal::{kill, killpg, Signal};
use nix::unistd::Pid;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

/// As in init, a service that has failed is not started again sooner than this, but by its own name.
const RESTART_PERIOD: Duration = Duration::from_secs(5);
/// After this long it is said that a service has not registered the name.
const SECONDS_TO_REGISTER: u64 = 10;
/// Programs choose the names.
const MOST_NAMES: usize = 4096;
const STOP_MILLIS: u16 = 2000;
const HIDL_MANAGER: &str = "hwservicemanager";
const HIDL_IS_READY: &str = "hwservicemanager.ready";

#[derive(Debug)]
struct Process {
    pid: Pid,
    pidfd: OwnedFd,
    started: Instant,
    /// None for one that the user has run with `exec --service`.
    child: Option<Child>,
}

impl Process {
    fn new(pid: Pid, child: Option<Child>) -> Result<Process> {
        Ok(Process { pid, pidfd: sys::pidfd_open(pid)?, started: Instant::now(), child })
    }

    fn of_child(child: Child) -> Result<Process> {
        Process::new(Pid::from_raw(child.id() as i32), Some(child))
    }

    fn ends_within(&self, timeout: PollTimeout) -> bool {
        poll(&mut [PollFd::new(self.pidfd.as_fd(), PollFlags::POLLIN)], timeout) == Ok(1)
    }

    /// A service that we have started has a process group of its own.
    fn signal(&self, signal: Signal) {
        let _ = killpg(self.pid, signal).or_else(|_| kill(self.pid, signal));
    }
}

/// A name that a client has asked for.
#[derive(Debug)]
struct Wanted {
    servers: Vec<String>,
    /// Whether it has been said that the server runs, and has not registered the name.
    is_reported: bool,
}

#[derive(Debug)]
pub struct Services {
    scripts: Scripts,
    servers: Servers,
    properties: Properties,
    logs: Logs,
    running: BTreeMap<String, Process>,
    /// Our daemons, which stand for the services of these names.
    managers: Vec<&'static str>,
    last_failures: HashMap<String, Instant>,
    wanted: HashMap<String, Wanted>,
    is_ending: bool,
}

impl Services {
    pub fn new(
        scripts: Scripts,
        servers: Servers,
        properties: Properties,
        logs: Logs,
        daemons: Vec<(&'static str, Child)>,
    ) -> Result<Services> {
        let mut services = Services {
            scripts,
            servers,
            properties,
            logs,
            running: BTreeMap::new(),
            managers: daemons.iter().map(|(name, _)| *name).collect(),
            last_failures: HashMap::new(),
            wanted: HashMap::new(),
            is_ending: false,
        };
        for (name, daemon) in daemons {
            services.note_start(name, Process::of_child(daemon)?);
        }
        Ok(services)
    }

    /// When one of these is readable, call [`Services::attend`].
    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.running.values().map(|process| process.pidfd.as_fd()).chain(self.logs.descriptors())
    }

    pub fn set_property(&mut self, name: &str, value: &str) -> Result<()> {
        ensure!(!name.starts_with("ctl."), "`boot` does not do what this asks of init");
        if name == HIDL_IS_READY {
            self.logs.drop_held(HIDL_MANAGER);
        }
        Ok(self.properties.set(name, value)?)
    }

    /// HIDL's clients do not ask for it, and wait until it says that it is ready.
    pub fn start_hwservicemanager(&mut self) -> Result<()> {
        if self.service(HIDL_MANAGER).is_ok() {
            self.properties.set(HIDL_IS_READY, "")?;
            self.start(HIDL_MANAGER)?;
            self.logs.hold(HIDL_MANAGER);
        }
        Ok(())
    }

    fn service(&self, name: &str) -> Result<&Service> {
        ensure!(
            !self.managers.contains(&name),
            "that service is replaced by the daemon that `boot` has started"
        );
        let is_it = |service: &&Service| service.name == name;
        if let Some(service) = self.scripts.services.iter().find(is_it) {
            return Ok(service);
        }
        let refused = self.scripts.refused.iter().find(is_it);
        let refused = refused.with_context(|| format!("no rc file has a service named {name}"))?;
        let place = place_of(refused);
        bail!("init would throw away the service {name} at {place}; `svcmgr lint` says why")
    }

    /// Starts a server of a Binder name, unless one runs. Each thing that is wrong is said once.
    pub fn ask_for(&mut self, name: &str) -> Result<()> {
        let is_new = !self.wanted.contains_key(name);
        let outcome = self.start_a_server(name);
        if let Some(why) = outcome.as_ref().err().filter(|_| is_new && !self.is_ending) {
            warn(format_args!("cannot start {name}: {why:#}"));
        }
        outcome
    }

    fn start_a_server(&mut self, name: &str) -> Result<()> {
        if self.wanted.len() == MOST_NAMES {
            self.wanted.clear();
        }
        let wanted = match self.wanted.entry(name.into()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert(Wanted { servers: self.servers.of_name(name)?, is_reported: false })
            }
        };
        let running = wanted.servers.iter().find_map(|it| self.running.get_key_value(it));
        if let Some((server, process)) = running {
            let seconds = process.started.elapsed().as_secs();
            if seconds >= SECONDS_TO_REGISTER && !wanted.is_reported {
                warn(format_args!(
                    "{server} has run for {seconds} s, and has not registered {name}"
                ));
                wanted.is_reported = true;
            }
            return Ok(());
        }
        let last_failure = |server: &String| self.last_failures.get(server).copied();
        let server = wanted.servers.iter().min_by_key(|server| last_failure(server)).cloned();
        let server = server.context(
            "no service of the rc files is known to serve it; `svcmgr serve` can stand in for it",
        )?;
        if last_failure(&server).is_some_and(|failure| failure.elapsed() < RESTART_PERIOD) {
            return Ok(());
        }
        wanted.is_reported = false;
        self.start(&server)?;
        warn(format_args!("starting {server} for {name}"));
        Ok(())
    }

    pub fn start(&mut self, name: &str) -> Result<()> {
        ensure!(!self.is_ending, "the command of `boot` has ended");
        if self.running.contains_key(name) {
            return Ok(());
        }
        self.service(name)?;
        let mut command = Command::new(Place::Shim.path());
        command.arg("exec").arg(format!("--service={name}")).process_group(0);
        let child = self.logs.start(command, Speaker::Service(name))?;
        self.note_start(name, Process::of_child(child)?);
        Ok(())
    }

    /// Takes the sender for the service, and returns the service's domain.
    pub fn claim(&mut self, name: &str, sender: Pid) -> Result<String> {
        self.service(name)?;
        match self.running.get(name).map(|process| process.pid) {
            None => self.note_start(name, Process::new(sender, None)?),
            Some(pid) => ensure!(
                pid == sender,
                "{name} already runs, as pid {pid}: `binder-shim exec stop {name}` ends it"
            ),
        }
        Ok(self.servers.domain_of(name)?.unwrap_or_default())
    }

    pub fn stop(&mut self, name: &str) -> Result<()> {
        self.service(name)?;
        if let Some(process) = self.running.get(name) {
            process.signal(Signal::SIGKILL);
            ensure!(process.ends_within(STOP_MILLIS.into()), "it does not end");
            self.note_end(name);
        }
        Ok(())
    }

    pub fn end_all(&mut self) {
        self.is_ending = true;
        self.logs.drop_all_held();
        self.running.retain(|_, process| process.child.is_some());
        self.running.values().for_each(|process| process.signal(Signal::SIGTERM));
    }

    pub fn are_over(&self) -> bool {
        self.is_ending && self.running.is_empty() && self.logs.are_over()
    }

    /// Shows the programs' output, and says which of them have ended.
    pub fn attend(&mut self) {
        let ended = self.running.iter().filter(|(_, it)| it.ends_within(PollTimeout::ZERO));
        let ended = Vec::from_iter(ended.map(|(name, _)| name.clone()));
        self.logs.show();
        for name in ended {
            if let Some(status) = self.note_end(&name) {
                self.report(&name, status);
            }
        }
    }

    fn report(&mut self, name: &str, status: ExitStatus) {
        let signal = status.signal().and_then(|number| Signal::try_from(number).ok());
        // One that is ended from outside may come back at once, as a new build of it should.
        let was_ended = matches!(signal, Some(Signal::SIGTERM | Signal::SIGKILL));
        if !status.success() && !was_ended {
            self.last_failures.insert(name.into(), Instant::now());
        }
        let place = self.service(name).map(|service| format!(" ({})", place_of(service)));
        let place = place.unwrap_or_default();
        match (signal, status.code()) {
            _ if self.is_ending && (was_ended || signal.is_none()) => {}
            (Some(signal), _) => warn(format_args!("{name}{place} has died of {signal}")),
            (_, Some(code)) => warn(format_args!("{name}{place} has ended with status {code}")),
            _ => warn(format_args!("{name}{place} has ended with {status}")),
        }
    }

    fn note_start(&mut self, name: &str, process: Process) {
        self.running.insert(name.into(), process);
        let _ = self.properties.set(&format!("init.svc.{name}"), "running");
    }

    /// Only a child of ours has a status.
    fn note_end(&mut self, name: &str) -> Option<ExitStatus> {
        let _ = self.properties.set(&format!("init.svc.{name}"), "stopped");
        self.running.remove(name)?.child?.wait().ok()
    }
}

fn place_of(service: &Service) -> String {
    format!("{}:{}", Line::whole(&service.file).file, service.line)
}
