//! Who wants to hear when a name is registered.

use crate::runtime::clock::Moment;
use crate::tables::name::ServiceName;
use binder_ipc::dialect::Header;
use binder_ipc::{Handle, Pid, Uid};
use std::collections::HashMap;

#[derive(Clone, Copy, Debug)]
pub struct Listener {
    pub callback: Handle,
    pub header: Header,
    pub pid: Pid,
    pub uid: Uid,
    pub since: Moment,
}

/// Apps choose the keys, so they are hashed with SipHash.
#[derive(Debug, Default)]
pub struct Listeners(HashMap<ServiceName, Vec<Listener>>);

impl Listeners {
    pub fn of(&self, name: &str) -> &[Listener] {
        self.0.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|name| &**name)
    }

    pub fn insert(&mut self, name: ServiceName, listener: Listener) {
        self.0.entry(name).or_default().push(listener);
    }

    pub fn remove(&mut self, name: &str, callback: Handle) -> Option<Listener> {
        let listeners = self.0.get_mut(name)?;
        let index = listeners.iter().position(|listener| listener.callback == callback)?;
        let listener = listeners.remove(index);
        if listeners.is_empty() {
            self.0.remove(name);
        }
        Some(listener)
    }
}
