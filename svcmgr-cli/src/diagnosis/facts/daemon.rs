//! What a diagnosis asks of a daemon that runs, and of the processes around it.

use crate::client::driver::{self, Blockage};
use crate::client::manager::Manager;
use crate::client::nodes;
use crate::client::processes::Processes;
use crate::client::state::State;
use crate::global_options::GlobalOptions;
use android_image::vintf::Declarations;
use anyhow::{Context, Result};
use binder_ipc::dialect::{Dialect, Priority};
use binder_ipc::report::{Explanation, Overview, Summary};
use std::cell::OnceCell;
use std::time::Duration;

/// For calls that only add to an answer.
const PATIENCE: Duration = Duration::from_secs(1);

pub trait Daemon {
    /// The daemon's own, whatever `--android` says.
    fn dialect(&self) -> Dialect;
    fn serves_several_releases(&self) -> bool;
    fn names(&self) -> Result<Vec<String>>;
    fn has(&self, name: &str) -> Result<bool>;
    fn is_declared(&self, name: &str) -> Result<bool>;

    /// Only our own daemon answers this and the next two, and not to every caller. The error says why.
    fn summary(&self) -> Result<&Summary>;
    fn overview(&self) -> Option<Overview>;
    fn explain(&self, name: &str) -> Result<Explanation>;

    /// Whether the service answers, and how long it was given to.
    fn state_of(&self, name: &str) -> Option<(State, Duration)>;
    /// What the driver shows of the calls to it. The error says why that cannot be seen.
    fn blockage(&self, name: &str) -> Result<Blockage>;
    /// Another device whose manager has the name.
    fn other_device_with(&self, name: &str) -> Option<String>;

    /// The program that has run as `pid` since it was seen.
    fn program_of(&self, pid: i32, seen_ms_ago: u64) -> Option<String>;
    fn is_stopped(&self, pid: i32, seen_ms_ago: u64) -> bool;
    /// What the reader must know of the pids that it tells.
    fn caveat(&self) -> Option<&'static str>;
}

/// A fault for which a daemon has passed over a whole manifest.
#[derive(Clone, Debug)]
pub struct ManifestError {
    /// It names the file too.
    pub text: String,
    /// An older daemon does not tell it.
    pub file: Option<String>,
}

impl ManifestError {
    pub fn told_in(overview: &Overview) -> Vec<ManifestError> {
        let mut files = overview.vintf_error_files.iter().cloned();
        let texts = overview.vintf_errors.iter().cloned();
        texts.map(|text| ManifestError { text, file: files.next() }).collect()
    }

    /// For a daemon that tells nothing, and whose files we see.
    pub fn found_in(declarations: &Declarations) -> Vec<ManifestError> {
        let errors = declarations.errors().iter();
        errors
            .map(|it| ManifestError { text: it.to_string(), file: Some(it.place().file) })
            .collect()
    }
}

/// A daemon that is reached through a Binder device.
pub struct LiveDaemon {
    manager: Manager,
    processes: Processes,
    global: GlobalOptions,
    /// The other devices, and their managers.
    neighbours: OnceCell<Vec<(String, Manager)>>,
}

impl LiveDaemon {
    pub fn connect(global: &GlobalOptions) -> Result<LiveDaemon> {
        let manager = Manager::connect(global)?;
        let processes = Processes::behind(&manager);
        Ok(LiveDaemon { manager, processes, global: global.clone(), neighbours: OnceCell::new() })
    }

    fn patience(&self) -> Duration {
        self.global.timeout.unwrap_or(PATIENCE)
    }

    fn connect_to_neighbour(&self, node: String) -> Option<(String, Manager)> {
        let device = node.clone().into();
        let timeout = Some(self.patience());
        let global = GlobalOptions { device, android: None, json: false, timeout };
        Some((node, Manager::connect(&global).ok()?))
    }
}

impl Daemon for LiveDaemon {
    fn dialect(&self) -> Dialect {
        self.manager.own_protocol.dialect()
    }

    fn serves_several_releases(&self) -> bool {
        self.manager.serves_several_releases()
    }

    fn names(&self) -> Result<Vec<String>> {
        self.manager.names(Priority::ALL)
    }

    fn has(&self, name: &str) -> Result<bool> {
        Ok(self.manager.check(name)?.is_some())
    }

    fn is_declared(&self, name: &str) -> Result<bool> {
        self.manager.is_declared(name)
    }

    fn summary(&self) -> Result<&Summary> {
        self.manager.summary()
    }

    fn overview(&self) -> Option<Overview> {
        self.manager.overview()
    }

    fn explain(&self, name: &str) -> Result<Explanation> {
        self.manager.explain(name)
    }

    fn state_of(&self, name: &str) -> Option<(State, Duration)> {
        let (state, _interface) = State::of(&self.manager, name, self.patience())?;
        Some((state, self.patience()))
    }

    fn blockage(&self, name: &str) -> Result<Blockage> {
        let handle = self.manager.check(name)?.context("it has gone")?;
        let earlier = driver::sample(&self.global.device)?;
        let (node, owner) = earlier.node_of(handle)?;
        if !earlier.has_calls_for(node, owner) {
            return Ok(Blockage { owner, pool: None, stuck: Vec::new(), is_deadlock: false });
        }
        std::thread::sleep(self.patience().min(PATIENCE));
        Ok(Blockage::between(&earlier, &driver::sample(&self.global.device)?, node, owner))
    }

    fn other_device_with(&self, name: &str) -> Option<String> {
        let neighbours = self.neighbours.get_or_init(|| {
            let nodes = nodes::others(&self.global.device).into_iter();
            nodes.filter_map(|node| self.connect_to_neighbour(node)).collect()
        });
        let has_it = |manager: &Manager| matches!(manager.check(name), Ok(Some(_)));
        neighbours.iter().find(|(_, manager)| has_it(manager)).map(|(node, _)| node.clone())
    }

    fn program_of(&self, pid: i32, seen_ms_ago: u64) -> Option<String> {
        self.processes.name(pid, Some(seen_ms_ago))
    }

    fn is_stopped(&self, pid: i32, seen_ms_ago: u64) -> bool {
        self.processes.is_stopped(pid, Some(seen_ms_ago))
    }

    fn caveat(&self) -> Option<&'static str> {
        self.processes.caveat()
    }
}
