//! Whether a service answers.

use super::bus::Fault;
use super::manager::Manager;
use binder_ipc::CallError;
use serde::Serialize;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Alive,
    Hung,
    Frozen,
    Dead,
    /// Listed, but the manager would not hand it to us.
    Hidden,
}

impl State {
    /// Asks the service for its interface, and gives that too.
    pub fn of(manager: &Manager, name: &str, timeout: Duration) -> Option<(State, Option<String>)> {
        let Some(handle) = manager.check(name).ok()? else { return Some((State::Hidden, None)) };
        let answer = manager.bus.interface(handle, timeout);
        let state = match &answer {
            Err(Fault::Timeout(_)) => State::Hung,
            Err(Fault::Call(CallError::Frozen)) => State::Frozen,
            Err(Fault::Call(CallError::Dead)) => State::Dead,
            Ok(_) | Err(Fault::Call(CallError::Status(_))) => State::Alive,
            Err(_) => return None,
        };
        Some((state, answer.ok().filter(|interface| !interface.is_empty())))
    }
}
