//! A daemon of Android 14 that says what a fixture has told it to. The suite asks real ones.

use anyhow::{Context, Result};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::report::{Explanation, Overview, Summary};
use binder_ipc::{answer, Handle, Pid, Release};
use serde::Deserialize;
use std::collections::HashMap;
use std::time::Duration;
use svcmgr::client::driver::{Blockage, DriverState};
use svcmgr::client::state::State;
use svcmgr::diagnosis::facts::Daemon;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StagedDaemon {
    is_foreign: bool,
    names: Vec<String>,
    /// Its answer to `isDeclared`.
    declares: bool,
    overview: Overview,
    known: HashMap<String, Explanation>,
    /// That of every service, if it is not alive.
    state: Option<String>,
    /// The pid that a signal has stopped.
    stopped: Option<i32>,
    /// Another device, which has every name.
    elsewhere: Option<String>,
    /// The file with the driver's state, in which we are pid 9, and every service is our handle 1.
    driver: Option<String>,
    #[serde(skip)]
    summary: Option<Summary>,
}

impl StagedDaemon {
    /// Each line is a field's name, a colon, and its value as JSON.
    pub fn parse(body: &str) -> StagedDaemon {
        let fields = body.lines().map(|line| line.split_once(": ").unwrap());
        let fields = fields.map(|(name, value)| format!("\"{name}\": {value}"));
        let json = format!("{{{}}}", Vec::from_iter(fields).join(","));
        let mut daemon: StagedDaemon = serde_json::from_str(&json).unwrap();
        daemon.summary = (!daemon.is_foreign).then(|| answer!(Summary { uptime_ms: 60_000 }));
        daemon.overview.root = "/".into();
        daemon
    }
}

impl Daemon for StagedDaemon {
    fn dialect(&self) -> Dialect {
        Dialect { release: Release::V14, partition: Partition::System }
    }

    fn serves_several_releases(&self) -> bool {
        false
    }

    fn names(&self) -> Result<Vec<String>> {
        Ok(self.names.clone())
    }

    fn has(&self, name: &str) -> Result<bool> {
        Ok(self.names.iter().any(|it| it == name) && self.state.as_deref() != Some("hidden"))
    }

    fn is_declared(&self, _: &str) -> Result<bool> {
        Ok(self.declares)
    }

    fn summary(&self) -> Result<&Summary> {
        self.summary.as_ref().context("this is another daemon")
    }

    fn overview(&self) -> Option<Overview> {
        (!self.is_foreign).then(|| self.overview.clone())
    }

    fn explain(&self, name: &str) -> Result<Explanation> {
        let nothing = answer!(Explanation { selinux: "off".into() });
        Ok(self.known.get(name).cloned().unwrap_or(nothing))
    }

    fn state_of(&self, _: &str) -> Option<(State, Duration)> {
        let state = match self.state.as_deref() {
            None => State::Alive,
            Some("hung") => State::Hung,
            Some("frozen") => State::Frozen,
            Some("dead") => State::Dead,
            Some("hidden") => State::Hidden,
            Some(other) => panic!("there is no state {other}"),
        };
        Some((state, Duration::from_secs(1)))
    }

    fn blockage(&self, _: &str) -> Result<Blockage> {
        let text = std::fs::read_to_string(self.driver.as_ref().context("root is needed")?)?;
        let state = DriverState::parse(&text, "binder", Pid(9));
        let (node, owner) = state.node_of(Handle(1))?;
        Ok(Blockage::between(&state, &state, node, owner))
    }

    fn other_device_with(&self, _: &str) -> Option<String> {
        self.elsewhere.clone()
    }

    fn program_of(&self, _: i32, _: u64) -> Option<String> {
        None
    }

    fn is_stopped(&self, pid: i32, _: u64) -> bool {
        self.stopped == Some(pid)
    }

    fn caveat(&self) -> Option<&'static str> {
        None
    }
}
